// The conventions of the miden-standards crate: what a standard note's storage means, and how a faucet describes its
// token. `ridgeline/standards` is built on these.

export {
  FAUCET_SLOTS,
  type Faucet,
  MAX_DECIMALS,
  MAX_NAME_BYTES,
  MAX_SYMBOL_LENGTH,
  readFaucet,
  type Token,
} from "./faucet.ts";
export { decodeStorage, type StandardNote } from "./notes.ts";
export { P2ID_ROOT, P2IDE_ROOT, type PayToId, readPayToId } from "./pay-to-id.ts";
