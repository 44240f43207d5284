// The file in which `serve --dev --data` keeps its chain.
import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { must } from "#test/support/client.ts";
import { temporaryFolder } from "#test/support/command.ts";
import { Journal, journalPath } from "../src/chain/journal.ts";
import { consume } from "../src/chain/payments.ts";

// Seed 1. Block 2 creates the public account, block 3 names two new validators, and block 4 pays the account in private.
const FILE = readFileSync("test/fixtures/formats/test-chain-v1/test-chain");
const ACCOUNT = "0x1ed4a4e4b342211107cf7bbbbecfc1";
const NOTE = "0xe8ed02b104f877eb0951f56ec36b6b8b6bbae36d3ebd4acc0e6bacaea7ddd9b0";

async function opened<T>(folder: string, use: (journal: Journal) => T): Promise<T> {
  const journal = new Journal(folder);
  try {
    return use(journal);
  } finally {
    await journal.close();
  }
}

function folderWith(bytes: Uint8Array | string): string {
  const folder = temporaryFolder();
  writeFileSync(journalPath(folder), bytes);
  return folder;
}

test("a file of format 1 opens with its private note, and grows", async () => {
  const folder = folderWith(FILE);
  await opened(folder, (journal) => {
    const ledger = must(journal.restored);
    consume(ledger, NOTE, ACCOUNT);
    ledger.seal();
    journal.save(ledger);
  });
  expect(readFileSync(journalPath(folder)).subarray(0, FILE.length)).toEqual(FILE);
  await opened(folder, ({ restored }) =>
    expect(() => consume(must(restored), NOTE, ACCOUNT)).toThrow("already spent, in block 5"),
  );
});

test.each([
  ["cut inside its last block", FILE.subarray(0, -7), 3],
  ["followed by zeros", Buffer.concat([FILE, Buffer.alloc(4096)]), 4],
])("a file that a crash left %s goes on from its last whole block", async (_, bytes, tip) => {
  const folder = folderWith(bytes);
  await opened(folder, (journal) => {
    must(journal.restored).seal();
    journal.save(must(journal.restored));
  });
  expect(await opened(folder, ({ restored }) => restored?.tip)).toBe(tip + 1);
});

const edited = (old: string, text: string) => Buffer.from(FILE.toString("latin1").replace(old, text), "latin1");

test.each([
  ["it is some other file", Buffer.from("my notes")],
  ["it has format 2, and this release reads 1", edited('"format":1', '"format":2')],
  ["its validators are not those of its seed", edited('"seed":1', '"seed":2')],
  ["it is damaged", FILE.with(FILE.length - 300, FILE[FILE.length - 300] ^ 1)],
])("any other file is refused, and left as it is: %s", async (reason, bytes) => {
  const folder = folderWith(bytes);
  expect(() => new Journal(folder)).toThrow(reason);
  expect(readFileSync(journalPath(folder)).equals(bytes)).toBe(true);
});
