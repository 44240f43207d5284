// The encoders of the node's answers. An answer is put together from fragments that were encoded when their block was
// stored, so serving one parses nothing and copies each byte once. An encoder takes named values and returns `Piece`s.
// Field numbers come from the generated schema, and do not leave this folder.

export {
  accountHeaders,
  getAccountResponse,
  mapDetails,
  vaultDetails,
} from "./account.ts";
export {
  blockSubscriptionResponse,
  getBlockHeaderResponse,
  getBlockResponse,
  proofSubscriptionResponse,
  syncChainMmrResponse,
} from "./chain.ts";
export { getNoteScriptResponse } from "./notes.ts";
export {
  type PageEncoder,
  syncNotesResponse,
  syncNullifiersResponse,
  syncStorageMapsResponse,
  syncTransactionsResponse,
  syncVaultResponse,
} from "./pages.ts";
export { authenticatedInputs, mapFragments, vaultFragments } from "./records.ts";
export { encode, knownFields, lengthOf, NOTHING, nestedLength, type Piece, writePieces } from "./wire.ts";
