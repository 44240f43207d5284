// The shop on a test chain. Copy this folder into a project that has ridgeline and vitest.
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Client, verifyProof } from "ridgeline/client";
import { startChain } from "ridgeline/testing";
import { expect, onTestFinished, test, vi } from "vitest";
import { sell } from "./shop.ts";

test("the shop shows its address, is paid, and saves a receipt that verifies", { timeout: 60_000 }, async () => {
  const chain = await startChain();
  onTestFinished(() => chain.close());
  const faucet = await chain.createToken({ symbol: "EUR", decimals: 2 });
  const shop = await chain.createAccount();
  const folder = await mkdtemp(join(tmpdir(), "shop-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  const shown = new Promise<string>((resolve) => vi.spyOn(console, "log").mockImplementationOnce(resolve));

  const client = new Client({ url: chain.url, genesis: chain.genesis });
  const sale = sell(client, shop, faucet, "12.5", join(folder, "paid.proof"));
  const address = String(await Promise.race([shown, sale])).replace("Pay 12.50 EUR to ", "");
  await chain.pay({ to: address, faucet, amount: 1249n });
  const { blockNum } = await chain.pay({ to: address, faucet, amount: 1250n });
  await sale;

  expect(verifyProof(await readFile(join(folder, "paid.proof")), chain.genesis)).toMatchObject({
    block: { blockNum },
    payment: { assets: [{ faucet, amount: "1250" }], target: shop },
  });
});
