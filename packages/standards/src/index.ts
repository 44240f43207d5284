// `ridgeline/standards`: public, and kept for ever. It says what Miden's standard notes and faucets mean: whom a note
// pays and when, and how to write an amount or an address. It does no I/O and no hashing, and it verifies nothing, so
// give it what `ridgeline/client` has verified. docs/notes.md is the manual.

export type { Faucet, PayToId, StandardNote, Token } from "#protocol/standards";
export { type AddressOptions, formatAddress, parseAddress } from "./address.ts";
export { formatAmount, parseAmount, type Unit } from "./amounts.ts";
export { amountPaid, type Consumability, consumability } from "./consuming.ts";
export { decodeFaucet } from "./faucet.ts";
export { decodeNote, type NoteContents } from "./notes.ts";
