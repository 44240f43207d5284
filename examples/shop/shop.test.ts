// The shop against a real gateway. Copy this folder into a project that has ridgeline and vitest.
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Client, verifyProof } from "ridgeline/client";
import { startGateway } from "ridgeline/testing";
import { expect, onTestFinished, test, vi } from "vitest";
import { sell } from "./shop.ts";

// On the bundled chain, this faucet pays 1,000 TOK to this wallet in block 12.
const FAUCET = "0xb5c0eceaf6a264d1251197a65ed41a";
const SHOP = "0x5588be333624a5915ac49437c0803c";

test("the shop shows its address, is paid, and saves a receipt that verifies", { timeout: 60_000 }, async () => {
  const gateway = await startGateway({ tip: 11 });
  onTestFinished(() => gateway.close());
  const folder = await mkdtemp(join(tmpdir(), "shop-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  const shown = new Promise((resolve) => vi.spyOn(console, "log").mockImplementationOnce(resolve));

  // A recording's tip is old, hence the `maxAge`.
  const client = new Client({ url: gateway.url, genesis: gateway.genesis, maxAge: Infinity });
  const sale = sell(client, SHOP, FAUCET, "1000", join(folder, "paid.proof"));
  expect(await Promise.race([shown, sale])).toBe("Pay 1000 TOK to mtst1ap2c303nxcj2ty26cj2r0syq8s64gyus");
  await gateway.release();
  await sale;

  expect(verifyProof(await readFile(join(folder, "paid.proof")), gateway.genesis)).toMatchObject({
    block: { blockNum: 12 },
    payment: { assets: [{ faucet: FAUCET, amount: "1000" }], target: SHOP },
  });
});
