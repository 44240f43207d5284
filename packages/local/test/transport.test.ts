// The test chain's note transport by itself, and the file in which `serve --dev --data` keeps it.
import { readFileSync, writeFileSync } from "node:fs";
import { fromBinary } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { SendNoteWithProofRequestSchema } from "#protocol/messages";
import { lineOf, outcomesAt, transportCases, transportChain } from "#test/reference/transport-cases.ts";
import { readChain } from "#test/support/chains.ts";
import { closeAfterTest, temporaryFolder } from "#test/support/command.ts";
import { NoteTransport } from "../src/chain/transport.ts";
import { TransportFile, transportPath } from "../src/chain/transport-file.ts";
import { serveReplay } from "../src/replay/server.ts";

test("seeded requests, good and faulty, get the recorded answers of the real transport", async () => {
  const chain = transportChain();
  const { url } = closeAfterTest(await serveReplay(new NoteTransport(chain.blocks)));
  const recorded = readFileSync("test/fixtures/conformance/transport.txt", "utf8").trim().split("\n");
  expect((await outcomesAt(url, transportCases(chain, 1))).map(lineOf)).toEqual(recorded);
});

const chain = readChain("test/fixtures/payments/chain.gz");
const postOf = (amount: number) =>
  fromBinary(SendNoteWithProofRequestSchema, readFileSync(`test/fixtures/payments/${amount}.send`));
const tags = [postOf(101).note?.header?.metadata?.tag ?? 0];
// It has the real payments of 101 and 102, which are in blocks 26 and 65. That of 103 is in block 106.
const FILE = readFileSync("test/fixtures/formats/note-transport-v1/note-transport");
const NONCE = 17931137855961588760n;

function folderWith(bytes: Uint8Array): string {
  const folder = temporaryFolder();
  writeFileSync(transportPath(folder), bytes);
  return folder;
}

/** Opens the folder, posts these payments, and gives the nonce and the block of every note. */
async function afterPosting(folder: string, amounts: number[], isNewChain = false) {
  const file = new TransportFile(folder, isNewChain);
  const transport = new NoteTransport(chain, file);
  transport.send(...amounts.map(postOf));
  await file.close();
  const { notes, syncTo } = transport.fetchNotes({ tags });
  return { nonce: syncTo?.nonce, blocks: notes.map(({ committedInBlock }) => committedInBlock?.blockNum) };
}

test.each([
  ["as it was written", FILE, [26, 65, 106]],
  ["cut inside its last note", FILE.subarray(0, -7), [26, 106]],
  ["followed by zeros", Buffer.concat([FILE, Buffer.alloc(4096)]), [26, 65, 106]],
])("a file of format 1, %s, keeps its nonce and its whole notes, and grows", async (_, bytes, blocks) => {
  const folder = folderWith(bytes);
  await afterPosting(folder, [101, 103]);
  expect(await afterPosting(folder, [])).toEqual({ nonce: NONCE, blocks });
});

test("a new chain starts a new transport", async () => {
  const folder = folderWith(FILE);
  const { nonce } = await afterPosting(folder, [103], true);
  expect(nonce).not.toBe(NONCE);
  expect(await afterPosting(folder, [])).toEqual({ nonce, blocks: [106] });
});

test.each([
  ["it is some other file", Buffer.from("my notes")],
  ["it has format 2", Buffer.from(FILE.toString("latin1").replace('"format":1', '"format":2'), "latin1")],
  ["it is damaged after note 2", Buffer.concat([FILE, Buffer.of(9, 0, 0, 0, 0)])],
])("any other file is refused, and left as it is: %s", (reason, bytes) => {
  const folder = folderWith(bytes);
  expect(() => new TransportFile(folder, false)).toThrow(reason);
  expect(readFileSync(transportPath(folder)).equals(bytes)).toBe(true);
});
