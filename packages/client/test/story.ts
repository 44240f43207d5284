import { Forge, fungible, nonFungible, privateAccount, publicAccount } from "#forge";
import { accountIdToHex } from "#protocol/account";

/** Twelve blocks with notes, spends and account changes before block 3 and after it. */
export function forgeStory() {
  const [faucet, alice] = ["faucet", "alice"].map(publicAccount);
  const bob = privateAccount("bob");
  const chain = new Forge({ accounts: [{ account: faucet }] });
  const [early] = chain.block({
    transactions: [
      {
        account: alice,
        vault: [fungible(faucet, 1)],
        slots: { "demo::map": { map: [[1, 1]] }, "demo::value": 1 },
        notes: [{ tag: 7 }],
      },
    ],
  }).notes;
  chain.empty(3);
  const [paid, hidden, foreign, foreignHidden] = chain.block({
    transactions: [
      {
        account: bob,
        notes: [
          { tag: 7, assets: [fungible(faucet, 5)] },
          { tag: 7, public: false },
          { tag: 8, script: 1 },
          { tag: 8, public: false },
        ],
      },
    ],
  }).notes;
  const [later] = chain.block({ transactions: [{ account: bob, notes: [{ tag: 7 }] }] }).notes;
  const [spend] = chain.block({
    transactions: [
      {
        account: alice,
        consume: [early, foreign],
        vault: [fungible(faucet, 2), nonFungible(faucet, 1)],
        slots: { "demo::map": { map: [[2, 2]] } },
      },
    ],
  }).transactions;
  chain.block({ transactions: [{ account: alice, slots: { "demo::value": 2 } }] });
  chain.empty(3);
  const ids = { faucet: accountIdToHex(faucet), alice: accountIdToHex(alice), bob: accountIdToHex(bob) };
  return { chain, ...ids, early, paid, hidden, foreign, foreignHidden, later, spend };
}
