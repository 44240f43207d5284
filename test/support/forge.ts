/**
 * Validly signed Miden chains with chosen content, for tests in Node and in workerd. The same calls under the same
 * seed give the same bytes. Nothing is executed or proven, so assets need not add up: a node checks none of that.
 *
 *     const chain = new Forge({ seed: 1 });
 *     const [alice, bob] = [publicAccount("alice"), privateAccount("bob")];
 *     const { notes } = chain.block({
 *       transactions: [{ account: alice, notes: [{ tag: 7 }], slots: { "demo::scores": { map: [[1, 100]] } } }],
 *     });
 *     chain.empty(300);
 *     chain.block({ transactions: [{ account: bob, consume: notes }], validators: 3 });
 */
export type { AccountSpec, AccountState, SlotSpec, SlotState } from "./forge/account.ts";
export type { ForgedTransaction, PlacedNote, TransactionSpec } from "./forge/body.ts";
export { type BlockSpec, Forge, type ForgedBlock, type ForgeOptions } from "./forge/chain.ts";
export type { ForgedNote, NoteSpec } from "./forge/note.ts";
export { type Entry, fungible, nonFungible, privateAccount, publicAccount, toWord } from "./forge/values.ts";
