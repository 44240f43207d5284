// The note transport: the gateway and the test chain against the real one, and Miden's client paying in private.
import { join } from "node:path";
import { expect, it } from "vitest";
import { startBridge } from "#bridge";
import { NoteTransport } from "#local/chain";
import { NO_DELAYS } from "#local/gateway";
import { serveReplay } from "#local/replay";
import { startChain, type TestChain } from "#local/testing";
import { formatAddress } from "#standards";
import { must } from "../support/client.ts";
import { closeAfterTest } from "../support/command.ts";
import { startFollowing } from "./gateway.ts";
import { temporaryFolder } from "./programs.ts";
import { startRefnode } from "./refnode.ts";
import { startTransport } from "./transport.ts";
import { lineOf, outcomesAt, transportCases, transportChain } from "./transport-cases.ts";
import { Wallet } from "./wallet.ts";

it("the gateway answers as the real transport does, to the word, and the test chain's transport but for its words", async () => {
  const chain = transportChain();
  const cases = transportCases(chain, 1);
  const node = closeAfterTest(await startRefnode(chain.blocks));
  const throughGateway = async ({ url }: { url: string }) =>
    outcomesAt(closeAfterTest(await startFollowing(node.url, { NOTE_TRANSPORT: url })).url, cases);

  const expected = await outcomesAt(closeAfterTest(await startTransport(node.url)).url, cases);
  console.log(`${cases.length} requests, of which ${expected.filter(({ code }) => code !== 0).length} are refused`);
  await expect(`${expected.map(lineOf).join("\n")}\n`).toMatchFileSnapshot("../fixtures/conformance/transport.txt");
  expect(await throughGateway(closeAfterTest(await startTransport(node.url)))).toEqual(expected);
  const ours = await throughGateway(closeAfterTest(await serveReplay(new NoteTransport(chain.blocks))));
  expect(ours.map(lineOf)).toEqual(expected.map(lineOf));
});

/** Each gives the one native endpoint of the wallets. */
const SETUPS = {
  "the test chain's transport": async (chain: TestChain) => chain.grpcUrl,
  "the real transport, through a live bridge": async (chain: TestChain) => {
    const transport = closeAfterTest(await startTransport(chain.grpcUrl));
    const gateway = closeAfterTest(await startFollowing(chain.url, { ...NO_DELAYS, NOTE_TRANSPORT: transport.url }));
    await gateway.waitFor({ committed: chain.tip, proven: 0 });
    return closeAfterTest(await startBridge(gateway.url, { live: true })).url;
  },
};

it.each(Object.entries(SETUPS))(
  "Miden's client sends and receives a private note at one URL, with %s",
  async (_, open) => {
    const chain = closeAfterTest(await startChain());
    const token = await chain.createToken({ symbol: "EUR", decimals: 0 });
    const url = await open(chain);
    const folder = closeAfterTest(await temporaryFolder()).path;
    const [payer, payee] = await Promise.all(
      ["payer", "payee"].map((name) => Wallet.withTransport(join(folder, name), url)),
    );
    const synced = (wallet: Wallet, noteId: string) =>
      expect
        .poll(() => wallet.run("sync").then(() => wallet.run("notes", "--list", "committed")), {
          timeout: 60_000,
          interval: 1000,
        })
        .toContain(noteId);

    // Only the test chain's own transport gets the notes that the chain pays.
    const funds = await chain.pay({ to: payer.id, faucet: token, amount: 1000n, private: url === chain.grpcUrl });
    await synced(payer.wallet, funds.id);
    await payer.wallet.transact("consume-notes", "--account", payer.id);
    const asset = ["--asset", `300::${token}`, "--note-type", "private"];
    const note = must(
      (await payer.wallet.transact("transfer", "--sender", payer.id, "--target", payee.id, ...asset)).note,
    );

    for (const _ of [1, 2]) await payee.wallet.run("sync");
    expect(await payee.wallet.run("notes", "--list")).not.toContain(note);
    await payer.wallet.run("notes", "--send", note, formatAddress(payee.id, "mcst"));
    await synced(payee.wallet, note);
    await payee.wallet.transact("consume-notes", "--account", payee.id);
    expect([await payer.wallet.balance(payer.id, token), await payee.wallet.balance(payee.id, token)]).toEqual([
      700, 300,
    ]);
  },
);
