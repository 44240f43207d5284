import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { getPublicKey, hashes, sign } from "@noble/secp256k1";
import { compareBytes, concat, type Word } from "#merkle/bytes";

// Synchronous signing takes its deterministic nonces from these.
hashes.sha256 = sha256;
hashes.hmacSha256 = (key, message) => hmac(sha256, key, message);

/** A set of validators with new keys, in the order in which they sign. */
export class Validators {
  readonly #keys: { secret: Uint8Array; public: Uint8Array }[];

  constructor(count: number, random: () => Word) {
    this.#keys = Array.from({ length: count }, random)
      .map((secret) => ({ secret, public: getPublicKey(secret) }))
      .sort((a, b) => compareBytes(a.public, b.public));
  }

  get count(): number {
    return this.#keys.length;
  }

  config() {
    const keys = this.#keys.map((key) => ({ key: { case: "ecdsaK256Keccak" as const, value: key.public } }));
    return { keys, quorum: keys.length };
  }

  sign(commitment: Word) {
    return this.#keys.map(({ secret }) => {
      // noble puts the recovery byte first, Miden last.
      const recovered = sign(keccak_256(commitment), secret, { prehash: false, format: "recovered" });
      const value = concat([recovered.subarray(1), recovered.subarray(0, 1)]);
      return { signature: { case: "ecdsaK256Keccak" as const, value } };
    });
  }
}
