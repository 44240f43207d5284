// BLAKE3 of one chunk, which is all that a slot's name needs (sections 2.2 to 2.4 of the BLAKE3 specification).
// A library's whole BLAKE3, with its tree and its keyed modes, would add 3 KB to the gzipped client.

const CHUNK_BYTES = 1024;
const BLOCK_BYTES = 64;
const ROUNDS = 7;
const IV = [0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19];
/** How the words of a block are reordered after each round. */
const PERMUTATION = [2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8];
const CHUNK_START = 1;
const CHUNK_END = 2;
const ROOT = 8;

/** The 32-byte digest of at most 1,024 bytes. */
export function shortBlake3(input: Uint8Array): Uint8Array {
  if (input.length > CHUNK_BYTES) throw new RangeError(`cannot hash more than ${CHUNK_BYTES} bytes`);
  let chaining = IV;
  for (let at = 0; at === 0 || at < input.length; at += BLOCK_BYTES) {
    const length = Math.min(BLOCK_BYTES, input.length - at);
    const flags = (at === 0 ? CHUNK_START : 0) | (at + length === input.length ? CHUNK_END | ROOT : 0);
    const words: number[] = Array(16).fill(0);
    for (let i = 0; i < length; i++) words[i >> 2] |= input[at + i] << (8 * (i & 3));
    // The two zeros are the number of the chunk.
    chaining = compress(Int32Array.of(...chaining, ...IV.slice(0, 4), 0, 0, length, flags), words);
  }
  return new Uint8Array(32).map((_, i) => chaining[i >> 2] >> (8 * (i & 3)));
}

/** The state is four rows of four words. A round mixes each column, and then each diagonal. */
function compress(state: Int32Array, block: number[]): number[] {
  for (let round = 0, words = block; round < ROUNDS; round++, words = PERMUTATION.map((i) => words[i])) {
    for (let i = 0; i < 8; i++) {
      const [a, slant] = [i & 3, i >> 2];
      const [b, c, d] = [4 + ((a + slant) & 3), 8 + ((a + 2 * slant) & 3), 12 + ((a + 3 * slant) & 3)];
      mix(state, a, b, d, words[2 * i], 16);
      mix(state, c, d, b, 0, 12);
      mix(state, a, b, d, words[2 * i + 1], 8);
      mix(state, c, d, b, 0, 7);
    }
  }
  return IV.map((_, i) => state[i] ^ state[i + 8]);
}

/** A quarter of the function G. */
function mix(state: Int32Array, sum: number, addend: number, rotated: number, word: number, bits: number): void {
  state[sum] += state[addend] + word;
  const value = state[rotated] ^ state[sum];
  state[rotated] = (value >>> bits) | (value << (32 - bits));
}
