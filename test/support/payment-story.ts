// A forged chain on which payers try to be credited for nothing.
import { Forge, faucet, fungible, nonFungible, p2id, p2ide, privateAccount, publicAccount, tagFor } from "#forge";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";

const [euro, shop, buyer] = [publicAccount("euro"), privateAccount("shop"), privateAccount("buyer")];
export const [SHOP, BUYER] = [shop, buyer].map(accountIdToHex);
export const chain = new Forge({ seed: 27, accounts: [faucet(euro, "EUR", 2)] });

const plain = (cents: number, more = {}) => chain.note(buyer, { ...p2id(shop, fungible(euro, cents)), ...more });
const extended = (cents: number, heights: number[], reclaimer = buyer) =>
  chain.note(buyer, p2ide(shop, reclaimer, heights, fungible(euro, cents)));

export const notes = {
  spent: plain(1),
  spentPrivate: plain(2, { public: false, attachments: [{ scheme: 9, words: [1, 2] }] }),
  reclaimed: extended(3, [1, 0]),
  /** Its payer creates and erases a copy, which looks like a spend and is none. */
  erasedCopy: extended(4, [1, 0]),
  locked: extended(5, [0, 5]),
  ownReclaimer: extended(6, [9999, 0], shop),
  item: plain(0, { assets: [nonFungible(euro, 1)] }),
  stranger: chain.note(buyer, { ...p2id(buyer, fungible(euro, 7777)), tag: tagFor(shop) }),
  strangerPrivate: chain.note(buyer, { ...p2id(buyer, fungible(euro, 7778)), tag: tagFor(shop), public: false }),
  /** The shop could only take it back, which is no payment. */
  reclaimerOnly: chain.note(buyer, { ...p2ide(buyer, shop, [1, 0], fungible(euro, 7779)), tag: tagFor(shop) }),
  otherScript: plain(7780, { scriptRoot: undefined }),
  empty: plain(0, { assets: [] }),
};
export const idOf = (name: keyof typeof notes) => wordToHex(notes[name].id);
export const nameOf = (id: string) => Object.keys(notes).find((name) => idOf(name as keyof typeof notes) === id);

const { spent, spentPrivate, reclaimed, erasedCopy } = notes;
chain.block({ transactions: [{ account: buyer, notes: Object.values(notes) }] });
chain.block({
  transactions: [
    { account: shop, consume: [spent, spentPrivate] },
    { account: buyer, consume: [reclaimed] },
  ],
});
chain.block({
  transactions: [
    { account: buyer, notes: [erasedCopy] },
    { account: buyer, consume: [erasedCopy] },
  ],
});
/** Worthless copies. */
export const COPIES = chain.block({
  transactions: [{ account: buyer, notes: [spent, spentPrivate, reclaimed] }],
}).blockNum;
chain.empty(2);

export const STATUSES = {
  spent: "settled",
  spentPrivate: "settled",
  reclaimed: "reclaimed",
  erasedCopy: "pending",
  locked: "settled",
  ownReclaimer: "settled",
  item: "settled",
};
