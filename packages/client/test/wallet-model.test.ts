// A wallet tracks some of its transactions, in any order and at any time, while the chain grows. Whatever that order
// and whatever the order within a block, the client must end where a model that sees the whole chain does.
import * as fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { Forge, privateAccount, toWord } from "#forge";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { atTip, clientOf, pendingOf, startForged } from "#test/support/client.ts";
import { type ClientOptions, memoryStore, type PendingTransaction } from "../src/index.ts";

const me = privateAccount("me");
const account = accountIdToHex(me);
const chain = new Forge({ accounts: [{ account: me }] });
for (const [i, count] of [1, 0, 3, 2, 0, 0].entries()) {
  chain.block({ transactions: Array(count).fill({ account: me }), reversed: i % 2 === 0 });
}
const TIP = chain.tip.blockNum;
const committed = chain.blocks.flatMap(({ blockNum, transactions }) =>
  transactions.map((transaction) => ({ ...pendingOf(transaction), blockNum })),
);
const states = chain.blocks.flatMap(({ accounts }) => accounts.map(({ commitment }) => wordToHex(commitment)));
const [start, end] = [states[0], states[states.length - 1]];

const word = (n: number) => wordToHex(toWord(n));
const unsent = (n: number, initial: string) => ({ id: word(n), account, initial, final: word(100 + n), expiresAt: 0 });
/** Two lines of transactions that never commit: one from a state that the chain has left, one from its last. */
const uncommitted = [
  unsent(1, states[1]),
  unsent(2, word(101)),
  unsent(3, word(102)),
  unsent(4, end),
  unsent(5, word(104)),
];

function model(calls: PendingTransaction[]) {
  const tracked = [...Map.groupBy(calls, ({ id }) => id).values()].map((copies) => ({
    ...copies[0],
    expiresAt: Math.max(...copies.map(({ expiresAt }) => expiresAt)),
  }));
  function outcome({ id, initial, expiresAt }: PendingTransaction): number | string {
    const onChain = committed.find((each) => each.id === id);
    if (onChain) return onChain.blockNum;
    if (committed.some((each) => each.initial === initial)) return "superseded";
    if (expiresAt <= TIP) return "expired";
    const parent = tracked.find(({ final }) => final === initial);
    return parent && initial !== end && outcome(parent) !== "pending" ? "orphaned" : "pending";
  }
  function follow(state: string): string {
    const next = committed.find(({ id, initial }) => initial === state && tracked.some((each) => each.id === id));
    return next ? follow(next.final) : state;
  }
  const ours = follow(start);
  return { outcomes: Object.fromEntries(tracked.map((each) => [each.id, outcome(each)])), ours, locked: ours !== end };
}

const MODES: Partial<ClientOptions>[] = [{}, { scan: true }];

test("the outcome of each transaction, and the account's lock, follow from the chain alone", async () => {
  const gateway = await startForged(chain);
  onTestFinished(() => gateway.close());
  const all = [...committed, ...uncommitted];
  // The second copy is a transaction that was sent again. Nothing stands for the call that tracks the account.
  const candidates = [...all, ...all, undefined];
  const calls = fc.shuffledSubarray(candidates, { minLength: 12 });
  const timing = fc.record({
    expiresAt: fc.constantFrom(1, 3, TIP, 99, 99),
    growth: fc.constantFrom(undefined, undefined, undefined, 0, 1, 3),
    mode: fc.constantFrom(...MODES),
  });
  const timings = fc.array(fc.noBias(timing), { minLength: candidates.length, maxLength: candidates.length });

  const property = fc.asyncProperty(calls, timings, async (order, steps) => {
    let tip = 0;
    const shared = { store: memoryStore(), fetch: atTip(chain, () => tip) };
    const client = clientOf(gateway, { ...shared, ...steps[0].mode });
    const made: PendingTransaction[] = [];
    for (const [i, call] of (order.includes(undefined) ? order : [...order, undefined]).entries()) {
      const { expiresAt, growth, mode } = steps[i];
      if (call) made.push({ ...call, expiresAt });
      await client.track(call ? { transactions: made.slice(-1) } : { accounts: [{ id: account, commitment: start }] });
      if (growth === undefined) continue;
      tip = Math.min(TIP, tip + growth);
      await clientOf(gateway, { ...shared, ...mode }).sync();
    }
    tip = TIP;
    await client.sync();
    const { transactions, accounts } = await client.snapshot();
    const outcomes = transactions.map(({ id, blockNum, reason, status }) => [id, blockNum ?? reason ?? status]);
    const [{ ours, locked }] = accounts;
    expect({ outcomes: Object.fromEntries(outcomes), ours, locked }).toEqual(model(made));
  });
  await fc.assert(property, { seed: 5, numRuns: 15, endOnFailure: true });
});
