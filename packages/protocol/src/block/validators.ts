// The set of validators that a header names, who must all sign the next block. The source is
// `block/validator_config.rs` in the crate miden-protocol.

import { Point } from "@noble/secp256k1";
import { compareBytes, concat, equalBytes, type Word, wordOf } from "#merkle/bytes";
import { hashElements, hashWords } from "#merkle/hash";
import type { BlockHeader, ValidatorConfig } from "../gen/block_pb.ts";
import { ProtocolError } from "../wire/errors.ts";
import { checkCount, required } from "../wire/fields.ts";
import { MAX_VALIDATORS } from "../wire/limits.ts";
import { Memo } from "../wire/memo.ts";

export const KEY_BYTES = 33;

/** Remembered, because a set rarely changes, and decompressing one key costs more than all the hashing of a header. */
const commitments = /* @__PURE__ */ new Memo<Word>(8 * 1024);

/** The compressed keys, in the order in which they sign. */
export function readValidatorKeys(config: ValidatorConfig | undefined, path: string): Uint8Array[] {
  const { keys: messages, quorum } = required(config, path);
  if (messages.length === 0) throw new ProtocolError(`${path}.keys`, "is empty");
  checkCount(messages.length, MAX_VALIDATORS, `${path}.keys`);
  if (quorum !== messages.length) {
    throw new ProtocolError(`${path}.quorum`, `is ${quorum}, but all ${messages.length} validators must sign`);
  }
  const keys = messages.map(({ key }, i) => required(key.value, `${path}.keys[${i}]`));
  keys.forEach((key, i) => {
    if (key.length !== KEY_BYTES) {
      throw new ProtocolError(`${path}.keys[${i}]`, `has ${key.length} bytes, not ${KEY_BYTES}`);
    }
    if (i > 0 && compareBytes(keys[i - 1], key) >= 0) {
      throw new ProtocolError(`${path}.keys`, "must be distinct and in ascending order");
    }
  });
  return keys;
}

export function validatorsCommitment(config: ValidatorConfig | undefined, path: string): Word {
  const keys = readValidatorKeys(config, path);
  return commitments.get(concat(keys), () =>
    hashWords([wordOf(keys.length, 0, 0, 0), ...keys.map((key, i) => keyCommitment(key, `${path}.keys[${i}]`))]),
  );
}

/** Hashes x and y as eight 32-bit pieces each, lowest first (`dsa/ecdsa_k256_keccak/mod.rs` in miden-crypto). */
function keyCommitment(key: Uint8Array, path: string): Word {
  let point: { x: bigint; y: bigint };
  try {
    point = Point.fromBytes(key).toAffine();
  } catch {
    throw new ProtocolError(path, "is not a point of secp256k1");
  }
  const limbs = new DataView(new ArrayBuffer(16 * 8));
  const both = point.x | (point.y << 256n);
  for (let i = 0; i < 16; i++) limbs.setBigUint64(8 * i, BigInt.asUintN(32, both >> BigInt(32 * i)), true);
  return hashElements(new Uint8Array(limbs.buffer));
}

export const validatorsOf = (header: BlockHeader): Uint8Array[] =>
  readValidatorKeys(header.validatorConfig, "validator_config");

/** A block that names other validators than its parent does is called a handover. */
export const nameSameValidators = (a: BlockHeader, b: BlockHeader): boolean =>
  equalBytes(concat(validatorsOf(a)), concat(validatorsOf(b)));
