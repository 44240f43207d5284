// The look-up routes on the real chain, against what Miden's own client reported of it, with the upstream down.
import { expect, test, vi } from "vitest";
import type { Account, Asset, Block, Note, PaymentPage, Tokens, Transaction, TransactionPage } from "#gateway/lookups";
import { launchGateway } from "#local/gateway";
import { Replay, serveReplay } from "#local/replay";
import { waitForBlock } from "#system";
import real from "#test/fixtures/real.json" with { type: "json" };
import { REAL_CHAIN, readChain } from "#test/support/chains.ts";
import { closeAfterTest, temporaryFolder } from "#test/support/command.ts";
import { run } from "#test/support/processes.ts";

const accounts: Record<string, (typeof real.accounts)[keyof typeof real.accounts]> = real.accounts;

const bySymbol = (assets: Asset[] | undefined, tokens: Tokens) =>
  Object.fromEntries(assets?.map(({ faucet, amount }) => [tokens[faucet].symbol, Number(amount)]) ?? []);

async function expectAllFound(url: string): Promise<void> {
  async function get<Body>(path: string): Promise<Body> {
    const response = await fetch(`${url}/v1/${path}`);
    expect(response.status, path).toBe(200);
    return response.json() as Promise<Body>;
  }

  for (const { id, account, block: blockNum, erasedFeeNote } of real.transactions) {
    const found = await get<Transaction>(`transactions/${id}`);
    expect(found).toMatchObject({ id, blockNum, account: accounts[account].id });
    expect(found.created).toContainEqual(expect.objectContaining({ id: erasedFeeNote, isErased: true }));
    expect(await get<Note>(`notes/${erasedFeeNote}`)).toMatchObject({
      blockNum,
      transaction: id,
      isErased: true,
      consumed: { blockNum, by: accounts.collector.id },
    });
    const block = await get<Block>(`blocks/${blockNum}`);
    expect([block.time, block.transactions]).toEqual([
      found.time,
      expect.arrayContaining([{ id, account: found.account }]),
    ]);
  }

  for (const { id, type, sender, target, tag, assets, block: blockNum, spentIn } of real.notes) {
    const found = await get<Note>(`notes/${id}`);
    expect(found).toMatchObject({ id, blockNum, sender: accounts[sender].id, tag, isPublic: type === "public" });
    expect((await get<Transaction>(`transactions/${found.transaction}`)).created.map((note) => note.id)).toContain(id);
    if (type !== "public") continue;
    expect(bySymbol(found.assets, found.tokens)).toEqual(assets);
    expect(found.terms).toMatchObject({ target: accounts[target].id });
    const spender = real.transactions.find(({ account, block }) => account === target && block === spentIn);
    expect(found.consumed).toEqual(spender && { blockNum: spentIn, by: accounts[target].id, transaction: spender.id });
  }

  for (const [name, { id, type, nonce, commitment, balances }] of Object.entries(accounts)) {
    const found = await get<Account>(`accounts/${id}`);
    expect(found).toMatchObject({ id, commitment, isPublic: type === "public" });
    expect(found.details?.nonce).toBe(type === "public" ? String(nonce) : undefined);
    expect(bySymbol(found.details?.assets, found.tokens)).toEqual(type === "public" ? balances : {});
    expect(found.faucet?.symbol).toBe(Object.entries(real.faucets).find(([, faucet]) => faucet === id)?.[0]);

    const paid = real.notes.filter((note) => note.target === name && note.type === "public");
    const { payments } = await get<PaymentPage>(`accounts/${id}/payments`);
    expect(payments.map((note) => note.id)).toEqual(paid.map((note) => note.id).reverse());
    // The sequencer runs the collector, so the client has not recorded its transactions.
    if (name === "collector") continue;
    const { transactions } = await get<TransactionPage>(`accounts/${id}/transactions`);
    const own = real.transactions.filter(({ account }) => account === name);
    expect(transactions.map((each) => each.id)).toEqual(own.map((each) => each.id).reverse());
  }
}

test("finds every transaction, note and account", async () => {
  const upstream = await serveReplay(new Replay(readChain(REAL_CHAIN)));
  const gateway = closeAfterTest(await launchGateway({ vars: { UPSTREAMS: upstream.url } }));
  await waitForBlock(gateway.url, real.tip).finally(() => upstream.close());
  await expectAllFound(gateway.url);
});

test.each([1, 2])("finds them in a data folder of format %i too, once it has filled its indexes", async (format) => {
  const data = temporaryFolder();
  await run(["tar", "-xzf", `test/fixtures/formats/v${format}/data-folder.tar.gz`, "-C", data]);
  const gone = await serveReplay(new Replay(readChain(REAL_CHAIN)));
  await gone.close();
  const gateway = closeAfterTest(await launchGateway({ data, vars: { UPSTREAMS: gone.url } }));
  const health = async () => (await fetch(`${gateway.url}/healthz`)).json();
  await vi.waitFor(async () => expect(await health()).not.toHaveProperty("filling"), { timeout: 60_000 });
  await expectAllFound(gateway.url);
});
