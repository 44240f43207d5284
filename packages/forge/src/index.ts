// Validly signed Miden chains with chosen content, for the test chain and for our own tests. It does no I/O, so it runs
// in workerd too. The same calls under the same seed give the same bytes. Nothing is executed or proven, so assets need
// not add up: a node checks none of that.
//
//     const chain = new Forge({ seed: 1 });
//     const [alice, bob] = [publicAccount("alice"), privateAccount("bob")];
//     const { notes } = chain.block({
//       transactions: [{ account: alice, notes: [{ tag: 7 }], slots: { "demo::scores": { map: [[1, 100]] } } }],
//     });
//     chain.empty(300);
//     chain.block({ transactions: [{ account: bob, consume: notes }], validators: 3 });

export { type AccountSpec, type AccountState, changeAccount, specOfUpdate } from "./account.ts";
export type { ForgedTransaction, TransactionSpec } from "./body.ts";
export { type BlockSpec, chainFrames, Forge, type ForgedBlock } from "./chain.ts";
export { configOf, protocolConfig } from "./config.ts";
export { type ForgedNote, forgeNote, type NoteSpec, type ShownNote, shownNote, shownOfWhole } from "./note.ts";
export { accountCode, noteScript } from "./program.ts";
export { faucet, noteFile, p2id, p2ide, tagFor } from "./standards.ts";
export { Validators } from "./validators.ts";
export {
  accountIdMessage,
  type Entry,
  fungible,
  nonFungible,
  privateAccount,
  publicAccount,
  randomWords,
  toWord,
  wordMessage,
} from "./values.ts";
