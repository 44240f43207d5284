// `startNow`, for a client and for payments alike. The chain has a block every 1,000 seconds, and each pays both payees.
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { type ClientOptions, type Fetch, memoryStore } from "#client";
import { Forge, fungible, p2id, privateAccount, publicAccount } from "#forge";
import type { TestGateway } from "#local/testing";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { atTip, clientOf, failureOf, recording, startForged, tampering } from "#test/support/client.ts";
import { paymentsOf, SCAN } from "#test/support/payments.ts";

const [euro, payer] = [publicAccount("euro"), privateAccount("payer")];
const payees = ["first", "second"].map((name) => privateAccount(name));
const [FIRST, SECOND] = payees.map(accountIdToHex);
const timeOf = (blockNum: number) => 1_790_000_000 + 1000 * blockNum;
const chain = new Forge({ timestamp: timeOf(0) });
for (let blockNum = 1; blockNum <= 9; blockNum++) {
  const notes = payees.map((payee) => p2id(payee, fungible(euro, blockNum)));
  chain.block({ transactions: [{ account: payer, notes }], timestamp: timeOf(blockNum) });
}

let gateway: TestGateway;
beforeAll(async () => {
  gateway = await startForged(chain);
});
afterAll(() => gateway?.close());
afterEach(() => void vi.useRealTimers());

const clockAt = (seconds: number) => vi.useFakeTimers({ toFake: ["Date"], now: 1000 * seconds });
const upTo = (tip: number) => atTip(chain, () => tip);
const down: Fetch = async () => new Response(null, { status: 403 });

interface Wallet {
  follow(account: string, from?: number): Promise<void>;
  /** Syncs, and gives the blocks of all the payments that it holds. */
  paidIn(): Promise<number[]>;
}

const blocksOf = (found: { blockNum: number }[]) => found.map(({ blockNum }) => blockNum);

function client(options: Partial<ClientOptions>): Wallet {
  const client = clientOf(gateway, options);
  return {
    follow: (account, from) => client.track({ accounts: [account], from }),
    paidIn: () => client.sync().then(async () => blocksOf((await client.snapshot()).notes)),
  };
}

function payments(options: Partial<ClientOptions>): Wallet {
  const payments = paymentsOf(gateway, options);
  return {
    follow: (account, from) => payments.follow({ accounts: [account], from }),
    paidIn: () => payments.sync().then(async () => blocksOf(await payments.listPayments())),
  };
}

describe.each([
  ["a client by tag", client, {}],
  ["a client by scan", client, SCAN],
  ["payments by tag", payments, {}],
  ["payments by scan", payments, SCAN],
])("%s", (_, open, mode) => {
  /** Each call of the result is a start of the same program with the same store, 100 seconds before a block. */
  function program() {
    const store = memoryStore();
    return (blockNum: number, fetch: Fetch, startNow = true) => {
      clockAt(timeOf(blockNum) - 100);
      return open({ ...mode, store, fetch, startNow, noteTransport: false });
    };
  }

  test("sees no earlier payment, and after a restart all that came meanwhile, also for an account that is added later", async () => {
    const start = program();
    const { fetch, sent } = recording(upTo(4));
    const first = start(4, fetch);
    await first.follow(FIRST);
    expect(await first.paidIn()).toEqual([4]);
    expect(sent.filter(({ name }) => /^transactions\/[0-3]-/.test(name))).toEqual([]);

    const second = start(7, upTo(7));
    await second.follow(FIRST);
    expect(await second.paidIn()).toEqual([4, 5, 6, 7]);
    await second.follow(SECOND);
    expect(await second.paidIn()).toEqual([4, 4, 5, 5, 6, 6, 7, 7]);
  });

  test.each(["follow", "sync"])("counts from its first %s, however late a sync succeeds", async (first) => {
    const start = program();
    if (first === "follow") await start(6, down).follow(FIRST);
    else expect(await failureOf(start(6, down).paidIn())).toMatch(/^refused/);
    for (const startNow of [true, false]) await start(8, down, startNow).follow(FIRST);
    expect(await start(9, fetch).paidIn()).toEqual([6, 7, 8, 9]);
  });

  test("keeps its start under a later checkpoint, before the first sync and for an account that is added later", async () => {
    const store = memoryStore();
    const checkpoint = { genesis: gateway.genesis, blockNum: 8, commitment: wordToHex(chain.blocks[8].commitment) };
    clockAt(timeOf(6) - 100);
    await open({ ...mode, store, startNow: true }).follow(FIRST);
    clockAt(timeOf(9));
    const updated = open({ ...mode, store, startNow: true, checkpoint });
    expect(await updated.paidIn()).toEqual([6, 7, 8, 9]);
    await updated.follow(SECOND);
    expect(await updated.paidIn()).toEqual([6, 6, 7, 7, 8, 8, 9, 9]);
  });

  test("allows for a clock that is up to ten minutes fast", async () => {
    clockAt(timeOf(8) + 600);
    const wallet = open({ ...mode, startNow: true });
    await wallet.follow(FIRST);
    expect(await wallet.paidIn()).toEqual([8, 9]);
  });

  test("starts earlier, and never later, for a server that names an old tip or forges the times", async () => {
    const start = program();
    await start(8, down).follow(FIRST);
    const backdating = tampering("getBlockHeaderByNumber", {
      answer: ({ blockHeader }, { blockNum }) => blockNum && Object.assign(blockHeader ?? {}, { timestamp: 1 }),
    });
    expect(await failureOf(start(9, backdating).paidIn())).toMatch(/^invalid-answer/);
    expect(await start(9, upTo(6)).paidIn()).toEqual([6]);
    expect(await start(9, fetch).paidIn()).toEqual([6, 7, 8, 9]);
  });

  test.each([0, 6])("still searches from a `from` of %i", async (from) => {
    const wallet = program()(8, fetch);
    await wallet.follow(FIRST);
    await wallet.follow(SECOND);
    await wallet.follow(SECOND, from);
    await wallet.follow(SECOND);
    expect(await wallet.paidIn()).toEqual([...[1, 2, 3, 4, 5, 6, 7].filter((each) => each >= from), 8, 8, 9, 9]);
  });

  test("changes nothing for a store that is in use, even if it has never synced", async () => {
    const start = program();
    await start(1, down, false).follow(FIRST);
    expect(await start(9, upTo(3)).paidIn()).toEqual([1, 2, 3]);
  });
});

test("an invoice that is opened before the first sync is paid by a note from before that sync", async () => {
  const store = memoryStore();
  clockAt(timeOf(7) - 0.001);
  const terms = { reference: "a", account: FIRST, faucet: accountIdToHex(euro), price: 7 };
  await paymentsOf(gateway, { store, startNow: true }).createInvoice(terms);
  clockAt(timeOf(9));
  const later = paymentsOf(gateway, { store, startNow: true });
  await later.sync();
  expect(await later.getInvoice("a")).toMatchObject({ status: "paid" });
  expect(blocksOf(await later.listPayments())).toEqual([7, 8, 9]);
});

test("a value that is no boolean is refused", () => {
  expect(() => clientOf(gateway, { startNow: "false" as never })).toThrow(
    'startNow must be true or false, not "false"',
  );
});
