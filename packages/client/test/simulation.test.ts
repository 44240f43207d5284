// Twenty clients sync at random moments on a growing chain. They restart, change mode, take up tags and accounts late
// and lose connections. Each must end where one fresh sync does, and must have been told everything exactly once:
// a note once without its details at most, and once with them.
import * as fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { Forge, type ForgedNote, fungible, privateAccount, publicAccount } from "#forge";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { clientOf, startForged, withoutBases, withoutDownloads, withoutTransactions } from "#test/support/client.ts";
import { type Client, memoryStore, type TrackOptions } from "../src/index.ts";
import type { Fetch } from "../src/rpc/http.ts";

const SEED = 6;
const CLIENTS = 20;
const BLOCKS = 70;
const TAGS = 6;

const draws = await fc.sample(fc.noBias(fc.nat()), { seed: SEED, numRuns: 5000 });
const below = (bound: number) => (draws.pop() ?? expect.unreachable()) % bound;
const pick = <T>(list: readonly T[]) => list[below(list.length)];

const accounts = [publicAccount(0), publicAccount(1), publicAccount(2), privateAccount(3)];

function forgeActivity(): Forge {
  const chain = new Forge({ seed: SEED });
  const unspent: ForgedNote[] = [];
  while (chain.tip.blockNum < BLOCKS) {
    const transaction = {
      account: pick(accounts),
      vault: [fungible(accounts[below(2)], below(3))],
      slots: { "demo::map": { map: [[below(4), below(3)] as const] } },
      notes: Array.from({ length: below(3) }, () => ({ tag: below(TAGS), public: below(4) > 0 })),
    };
    const consume = () => (unspent.length > 0 && below(2) ? unspent.splice(below(unspent.length), 1) : []);
    const transactions = below(3) > 0 ? [{ ...transaction, consume: consume() }] : [];
    unspent.push(...chain.block({ transactions, validators: below(20) === 0 ? 1 : undefined }).notes);
  }
  return chain;
}

test("twenty clients end equal to a fresh sync", async () => {
  const chain = forgeActivity();
  const gateway = await startForged(chain, 0);
  onTestFinished(() => gateway.close());
  const notes = chain.blocks.flatMap((block) => block.notes);
  const transactions = chain.blocks.flatMap((block) => block.transactions);
  let failures = 0;

  function wish(): TrackOptions {
    const [note, { id, account }] = [pick(notes), pick(transactions)];
    return pick<TrackOptions>([
      { tags: [below(TAGS)] },
      { accounts: [accountIdToHex(pick(accounts))] },
      { notes: [{ id: note.id, tag: note.tag, nullifier: note.nullifier }] },
      { transactions: [{ id: wordToHex(id), account: accountIdToHex(account), expiresAt: BLOCKS }] },
    ]);
  }

  class Wallet {
    readonly store = memoryStore();
    readonly wishes: TrackOptions[] = [];
    readonly told = { bare: [] as string[], whole: [] as string[], consumed: [] as string[] };
    /** The requests that will still get through. */
    budget = Number.POSITIVE_INFINITY;
    client = this.start(below(5));

    start(mode: number): Client {
      const next = [fetch, withoutDownloads, fetch, fetch, withoutTransactions][mode];
      const flaky: Fetch = async (url, init) =>
        this.budget-- > 0 ? next(url, init) : new Response(null, { status: 403 });
      const reveal = mode >= 3 ? ([] as const) : (["notes", "accounts"] as const);
      return clientOf(gateway, { store: this.store, fetch: flaky, scan: mode >= 2, reveal });
    }

    async act(wanted: TrackOptions | undefined, restartAs: number | undefined, budget: number): Promise<void> {
      if (restartAs !== undefined) this.client = this.start(restartAs);
      if (wanted) await this.client.track(this.wishes[this.wishes.push(wanted) - 1]);
      this.budget = budget;
      try {
        const { notes } = await this.client.sync();
        for (const { id, details } of [...notes.received, ...notes.committed])
          this.told[details ? "whole" : "bare"].push(id);
        this.told.consumed.push(...notes.consumed.map(({ id }) => id));
      } catch (error) {
        expect(error).toMatchObject({ code: "refused" });
        failures++;
      }
    }
  }

  const wallets = Array.from({ length: CLIENTS }, () => new Wallet());
  await Promise.all(wallets.map((wallet, i) => wallet.act({ tags: [i % TAGS] }, undefined, below(2) ? 0 : Infinity)));
  while (gateway.tip < BLOCKS) {
    // All is drawn before anything runs. Only whether a sync sees the new blocks is left to timing.
    const acts = wallets
      .filter(() => below(3) === 0)
      .map(
        (wallet) =>
          [
            wallet,
            below(2) ? wish() : undefined,
            below(3) ? undefined : below(5),
            below(5) ? Infinity : below(6),
          ] as const,
      );
    const growth = gateway.release(Math.min(1 + below(10), BLOCKS - gateway.tip));
    await Promise.all([growth, ...acts.map(([wallet, ...act]) => wallet.act(...act))]);
  }
  expect(failures).toBeGreaterThan(CLIENTS / 4);

  const spent = new Set(chain.blocks.flatMap(({ nullifiers }) => nullifiers.map(wordToHex)));
  for (const [i, wallet] of wallets.entries()) {
    await wallet.act(undefined, i % 3, Infinity);
    const fresh = clientOf(gateway);
    for (const wanted of wallet.wishes) await fresh.track(wanted);
    await fresh.sync();
    const snapshot = await wallet.client.snapshot();
    expect(withoutBases(snapshot)).toEqual(withoutBases(await fresh.snapshot()));

    const tags = wallet.wishes.flatMap((each) => each.tags ?? []);
    const named = wallet.wishes.flatMap((each) => each.notes ?? []).map((each) => Reflect.get(Object(each), "id"));
    const mine = notes.filter(({ id, tag }) => tags.includes(tag) || named.includes(id));
    const seenSpent = mine.filter(
      (note) => (note.public || named.includes(note.id)) && spent.has(wordToHex(note.nullifier)),
    );
    const idsOf = (list: ForgedNote[]) => list.map(({ id }) => wordToHex(id)).sort();
    const { bare, whole } = wallet.told;
    expect(whole.sort()).toEqual(idsOf(mine.filter((note) => note.public)));
    expect(bare.filter((id) => !whole.includes(id)).sort()).toEqual(idsOf(mine.filter((note) => !note.public)));
    expect(new Set(bare).size).toBe(bare.length);
    expect(wallet.told.consumed.sort()).toEqual(idsOf(seenSpent));

    const spendable = snapshot.notes
      .filter((note) => note.details && note.consumedIn === undefined)
      .map(({ id }) => id);
    expect(await wallet.client.getTransactionInputs(spendable)).toEqual(await fresh.getTransactionInputs(spendable));
  }
});
