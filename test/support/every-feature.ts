import { type Entry, Forge, fungible, nonFungible, privateAccount, publicAccount } from "#forge";

const counting = (length: number) => Array.from({ length }, (_, i) => i + 1);
const entries = (length: number) => counting(length).map((n): Entry => [n, n]);

/** A short chain that uses all that the forge can do. A Miden 0.18.2 node accepts it. */
export function forgeEveryFeature(): Forge {
  const [faucet, alice, carol] = ["faucet", "alice", "carol"].map(publicAccount);
  const [bob, dave] = ["bob", "dave"].map(privateAccount);
  const chain = new Forge({
    validators: 2,
    accounts: [
      {
        account: faucet,
        slots: { "demo::none": { map: [] }, "demo::one": { map: entries(1) }, "demo::many": { map: entries(40) } },
      },
      { account: dave },
    ],
  });
  chain.empty(2);

  // New accounts, and notes of each kind and size.
  const { notes } = chain.block({
    transactions: [
      {
        account: alice,
        vault: [fungible(faucet, 100), nonFungible(faucet, 1)],
        slots: {
          "demo::value": 1,
          "demo::doomed": 2,
          "demo::map": { map: entries(5) },
          "demo::old": { map: entries(3) },
        },
        notes: [
          { tag: 1, assets: [fungible(faucet, 5), nonFungible(faucet, 2)], storage: [1, 2, 3] },
          { tag: 0xffff_ffff, public: false, attachments: [{ scheme: 2, words: [9] }] },
          // A prefix that this seed happens to reach in few trials.
          { tag: 2, script: 1, nullifierPrefix: 0x80e3 },
        ],
      },
      { account: bob, notes: [{ tag: 1, storage: counting(1024), script: 2, scriptPadding: 200_000 }] },
    ],
    batches: [
      [
        {
          account: bob,
          notes: [{ tag: 3, attachments: [256, 254, 1, 1].map((n) => ({ scheme: n, words: counting(n) })) }],
        },
      ],
    ],
  });

  // Each kind of input, and two transactions in one patch.
  const fee = chain.note(alice, { tag: 4 });
  chain.block({
    transactions: [
      {
        account: alice,
        consume: [notes[0]],
        notes: [fee, { tag: 5 }],
        slots: {
          "demo::value": 2,
          "demo::map": {
            map: [
              [1, 0],
              [6, 6],
            ],
          },
        },
      },
      {
        account: alice,
        vault: [fungible(faucet, 105)],
        slots: {
          "demo::map": {
            map: [
              [2, 2],
              [7, 0],
            ],
          },
          "demo::new": 3,
        },
      },
      {
        account: dave,
        consume: [{ unauthenticated: notes[1] }, notes[2], chain.nullifier(0), chain.nullifier(0xffff)],
      },
      { account: faucet, consume: [fee], unchanged: true },
    ],
    nextProtocolConfig: { effectiveFrom: 5, protocolConfig: 1 },
  });

  // Removals, a code upgrade, and new rules.
  chain.block({
    transactions: [
      {
        account: alice,
        code: 1,
        vault: [[nonFungible(faucet, 1)[0], 0]],
        slots: { "demo::doomed": null, "demo::old": null },
      },
      { account: carol, slots: { "demo::brief": 1, "demo::map": { map: entries(2) } } },
      { account: carol, slots: { "demo::brief": null, "demo::map": { map: [[1, 0]] } } },
    ],
    validators: 5,
    protocolConfig: 1,
  });

  // Slots that come back, start afresh or return as the other kind, and notes that overflow their batch.
  const crowd = counting(520).map((tag) => ({ tag, public: false }));
  chain.block({
    transactions: [
      { account: alice, slots: { "demo::old": { map: [[9, 9]] }, "demo::map": { map: [[8, 8]], recreate: true } } },
      { account: alice, slots: { "demo::doomed": { map: entries(2) } }, notes: crowd },
      { account: carol, slots: { "demo::map": null }, notes: crowd },
    ],
    validators: 1,
  });
  chain.block({ transactions: [{ account: carol, slots: { "demo::map": 7 } }] });
  chain.empty();
  return chain;
}
