// A test of an application against a real gateway. Copy it into a project that has ridgeline and vitest.
import { startGateway } from "ridgeline/testing";
import { expect, onTestFinished, test } from "vitest";

/** The application's code: the block that holds a note, if any does yet. Connect's JSON needs no library. */
async function blockOfNote(endpoint: string, noteId: string): Promise<number | undefined> {
  const encoded = Buffer.from(noteId.slice(2), "hex").toString("base64");
  const response = await fetch(`${endpoint}/miden.node.v1.NodeService/GetNotesById`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ noteIds: [{ id: { encoded } }] }),
  });
  if (!response.ok) throw new Error(await response.text());
  const { notes } = (await response.json()) as { notes?: { inclusionProof: { blockNum: { blockNum: number } } }[] };
  return notes?.[0].inclusionProof.blockNum.blockNum;
}

/** On the bundled chain, a faucet pays 1,000 tokens to a wallet with this note in block 12. */
const PAYMENT = "0xe8e0358c4a3512ec11e6c7425a857e6f556f0e30503b2ee8b7550fef88b741e6";

test("a payment is seen with its block, and not before", { timeout: 60_000 }, async () => {
  const gateway = await startGateway({ tip: 11 });
  onTestFinished(() => gateway.close());

  expect(await blockOfNote(gateway.url, PAYMENT)).toBeUndefined();
  await gateway.release();
  expect(await blockOfNote(gateway.url, PAYMENT)).toBe(12);
});
