// Private notes and payments against the real node and the real note transport.
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { launchGateway } from "#local/gateway";
import { wordToHex } from "#merkle/bytes";
import { Cleanup, waitForBlock } from "#system";
import { readChain } from "../support/chains.ts";
import { clientOf } from "../support/client.ts";
import { closeAfterTest, ridgeline, temporaryFolder } from "../support/command.ts";
import { MockTransport, PAYMENTS } from "../support/mock-transport.ts";
import * as story from "../support/payment-story.ts";
import { paymentsOf, REAL_STATUSES, SCAN, statusesOf } from "../support/payments.ts";
import { type Refnode, startRefnode } from "./refnode.ts";
import { startTransport } from "./transport.ts";

const { genesis, payee } = PAYMENTS;
const sendFile = (amount: number) => new URL(`../fixtures/payments/${amount}.send`, import.meta.url);

describe("the real chain of payments", () => {
  const chain = readChain(fileURLToPath(PAYMENTS.chain));
  const cleanup = new Cleanup();
  let node: Refnode;
  beforeAll(async () => {
    node = cleanup.add(await startRefnode(chain));
  });
  afterAll(() => cleanup.close());

  async function withTransport(...amounts: number[]) {
    const transport = closeAfterTest(await startTransport(node.url));
    await transport.post(...amounts.map(sendFile));
    return transport;
  }

  async function gatewayTo(transport: { url: string }) {
    const gateway = closeAfterTest(
      await launchGateway({ vars: { UPSTREAMS: node.url, NOTE_TRANSPORT: transport.url } }),
    );
    await waitForBlock(gateway.url, chain.length - 1);
    return gateway;
  }

  it.each(["node", "gateway"])(
    "`sync --account` at the %s shows what was posted, and finds a late note",
    async (at) => {
      const transport = await withTransport(101, 102, 103, 104, 107);
      const server =
        at === "node"
          ? ["--rpc", node.url, "--note-transport", transport.url]
          : ["--rpc", (await gatewayTo(transport)).url];
      const store = join(temporaryFolder(), "store.json");
      const args = ["sync", ...server, "--genesis", genesis, "--max-age", "off", "--account", payee, "--store", store];
      const amountsIn = (text: string) =>
        Array.from(text.matchAll(/carries (10\d) FEE/g), ([, amount]) => Number(amount));

      const first = await ridgeline(args);
      expect([first.code, first.stderr, amountsIn(first.stdout)]).toEqual([0, "", [101, 102, 103, 104, 106, 107]]);
      expect(first.stdout).toMatch(
        /Note 0x07d4fb13.*\n( {2}.*\n)* {2}undelivered.*\n(.*\n)*Undelivered: 1 private note/,
      );
      await transport.post(sendFile(105));
      const second = await ridgeline(args);
      expect(amountsIn(second.stdout)).toEqual([101, 102, 103, 104, 105, 106, 107]);
      expect(second.stdout).not.toMatch(/undelivered/i);
    },
  );

  it.each(["by tag at the node", "by tag at a gateway", "by scan"])(
    "%s, each payment ends with its status",
    async (how) => {
      const transport = await withTransport(101, 102, 103, 104, 107);
      const payments = how.endsWith("node")
        ? paymentsOf({ url: node.url, genesis }, { noteTransport: transport.url })
        : paymentsOf({ url: (await gatewayTo(transport)).url, genesis }, how === "by scan" ? SCAN : {});
      await payments.follow({ accounts: [payee] });
      expect(await payments.sync()).toEqual({ blockNum: chain.length - 1, seq: 7, accounts: 1, undelivered: 1 });
      await transport.post(sendFile(105));
      await payments.sync();
      expect(statusesOf(await payments.listPayments())).toEqual(REAL_STATUSES);
    },
  );

  it("the real transport takes a note that the client posts, and gives it to another", async () => {
    const [full, empty] = [await withTransport(103), await withTransport()];
    const clientAt = ({ url }: { url: string }) => clientOf({ url: node.url, genesis }, { noteTransport: url });
    const [source, payer, receiver] = [full, empty, empty].map(clientAt);
    await source.track({ accounts: [payee] });
    const [{ id }] = (await source.sync()).notes.received.filter(({ isPublic, details }) => details && !isPublic);
    await payer.track({ notes: [await source.getNoteFile(id)] });
    await payer.sync();
    await payer.postNote(id);
    await receiver.track({ accounts: [payee] });
    expect((await receiver.sync()).notes.received.find((note) => note.id === id)?.details?.assets[0].amount).toBe(103n);
  });
});

it("the real node names a note's first block, so a copy of a spent note is not credited", async () => {
  const node = closeAfterTest(await startRefnode(story.chain.blocks));
  const transport = new MockTransport().add(story.notes.spentPrivate).add(story.notes.strangerPrivate);
  const payments = paymentsOf(
    { url: node.url, genesis: wordToHex(story.chain.genesis) },
    { fetch: transport.before() },
  );
  await payments.follow({ accounts: [story.SHOP], from: story.COPIES });
  expect(await payments.sync()).toMatchObject({ seq: 0, undelivered: 0 });
  await payments.follow({ accounts: [story.SHOP] });
  await payments.sync();
  const statuses = (await payments.listPayments()).map(({ id, status }) => [story.nameOf(id), status]);
  expect(Object.fromEntries(statuses)).toEqual(story.STATUSES);
});
