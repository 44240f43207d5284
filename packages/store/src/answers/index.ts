// The encoders of the node's answers. An answer is put together from fragments that were encoded when their block was
// stored, so serving one parses nothing and copies each byte once.

export { authenticatedInputs, knownFields, mapFragments, vaultFragments } from "./records.ts";
export {
  accountId,
  encode,
  fixed32,
  lengthOf,
  NOTHING,
  nested,
  nestedLength,
  type Piece,
  string,
  varint,
  word,
  words,
  writePieces,
} from "./wire.ts";
