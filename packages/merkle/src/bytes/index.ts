// Bytes and Words, and a cursor for reading untrusted bytes. A Word is Miden's 32-byte unit of four field elements:
// every hash, key and value is one. Nothing here hashes, so importing it loads no WebAssembly.

export { compareBytes, concat, equalBytes, fromHex, toHex } from "./bytes.ts";
export { ByteCursor } from "./cursor.ts";
export { MerkleError } from "./errors.ts";
export {
  compareWords,
  element,
  isWord,
  isZeroWord,
  MODULUS,
  WORD_BYTES,
  type Word,
  wordFromHex,
  wordOf,
  wordToHex,
  ZERO_WORD,
} from "./word.ts";
