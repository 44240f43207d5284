// The two conventions of the miden-standards crate that a receipt needs to name a payment: how a pay-to-ID note names
// its recipient, and how a faucet describes its token. `ridgeline/standards` is built on these and adds the rest.

export {
  FAUCET_SLOTS,
  type Faucet,
  MAX_DECIMALS,
  MAX_NAME_BYTES,
  MAX_SYMBOL_LENGTH,
  readFaucet,
  type Token,
} from "./faucet.ts";
export { accountAt, P2ID_ROOT, P2IDE_ROOT, type PayToId, readPayToId } from "./pay-to-id.ts";
