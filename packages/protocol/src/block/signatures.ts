// The validators' signatures on a block: ECDSA over the Keccak-256 hash of its commitment, one for each key, in the
// keys' order. The sources are `block/block_signatures.rs` in the crate miden-protocol, and
// `dsa/ecdsa_k256_keccak/mod.rs` in miden-crypto.

import { keccak_256 } from "@noble/hashes/sha3.js";
import { toHex, type Word } from "#merkle/bytes";
import type { ValidatorConfig } from "../gen/block_pb.ts";
import type { Signature } from "../gen/primitives_pb.ts";
import { ProtocolError } from "../wire/errors.ts";
import { required } from "../wire/fields.ts";
import { readValidatorKeys } from "./validators.ts";

/**
 * ECDSA on secp256k1, given a 32-byte digest, a 33-byte compressed key and 64 bytes of r and s.
 * A high s, or a key that is no point, gives false.
 */
export type VerifySignature = (digest: Uint8Array, publicKey: Uint8Array, signature: Uint8Array) => boolean;

/** r, s and a recovery byte. */
export const SIGNATURE_BYTES = 65;

/** Throws unless every one of `validators`, who are named by the block's *parent*, signed the commitment. */
export function verifySignatures(
  commitment: Word,
  signatures: readonly Signature[],
  validators: ValidatorConfig | undefined,
  verify: VerifySignature,
): void {
  const keys = readValidatorKeys(validators, "validator_config");
  if (signatures.length !== keys.length) {
    throw new ProtocolError("signatures", `has ${signatures.length} entries for ${keys.length} validators`);
  }
  const digest = keccak_256(commitment);
  keys.forEach((key, i) => {
    const path = `signatures[${i}]`;
    const bytes = required(signatures[i].signature.value, path);
    if (bytes.length !== SIGNATURE_BYTES) {
      throw new ProtocolError(path, `has ${bytes.length} bytes, not ${SIGNATURE_BYTES}`);
    }
    // Verification ignores the recovery byte, but clients cannot decode one out of range.
    if (bytes[64] > 3) throw new ProtocolError(path, `has recovery byte ${bytes[64]}, not from 0 to 3`);
    if (!verify(digest, key, bytes.subarray(0, 64))) {
      throw new ProtocolError(path, `is not a signature of this block by validator 0x${toHex(key)}`);
    }
  });
}
