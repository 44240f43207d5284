// Damage is planted in the real D1 and R2, and the audit has to name it.
import { fromBinary } from "@bufbuild/protobuf";
import { beforeEach, expect, test } from "vitest";
import { verify } from "#follower";
import { Replay } from "#local/replay";
import { toHex, wordToHex } from "#merkle/bytes";
import { merge } from "#merkle/hash";
import { accountIdToHex, accountTreeKey } from "#protocol/account";
import { readBlockNotes } from "#protocol/block";
import { encodeTransactions } from "#protocol/downloads";
import { NodeService, SignedBlockSchema } from "#protocol/messages";
import { nullifierPrefix } from "#protocol/note";
import {
  blockAtSql,
  CHECKPOINT_KEY,
  decodeCheckpoint,
  encodeCheckpoint,
  HOME,
  objectKeys,
  positionOf,
  readPackTable,
} from "#store/format";
import { crowdedChain, isAt, layoutNow, SMALL_DATABASE, SPARES } from "#test/faults/crowded.ts";
import { forgetIndexes, indexedChain, payeeOf } from "#test/faults/indexed.ts";
import { alice, bob, busyBlock, extend, faucet, MAP, opening, present } from "#test/faults/story.ts";
import {
  bindings,
  databasesInUse,
  follow,
  Isolate,
  resetStorage,
  TestFollower,
  usePool,
} from "#test/support/workerd/rig.ts";
import { type AuditOptions, audit } from "../src/audit.ts";

const TIP = 258;

// Busy blocks 1, 4, 5, 6 and 258, new validators at 251, and the seal at 255.
const chain = opening();
const [four, five, six] = [1, 2, 3].map(() => busyBlock(chain));
extend(chain, 250).block({ validators: 2, protocolConfig: 1 });
const tip = busyBlock(extend(chain, TIP - 1));
const keys = objectKeys(wordToHex(chain.genesis));
const noteOf = (block: typeof tip, i = 0) => `note ${wordToHex(block.notes[i].id)} in block ${block.blockNum}`;

beforeEach(resetStorage);

type Tap = (url: string) => Promise<Response | undefined> | undefined;

/** Through a new isolate and past the download cache, which would both hide the damage, and with no `retry-after`. */
function run(options: Partial<AuditOptions> = {}, tap?: Tap, isolate = new Isolate()) {
  const fetch = async (url: string, init: RequestInit): Promise<Response> => {
    const tapped = await tap?.(url);
    if (tapped) return tapped;
    if (!init.method) await (await caches.open("downloads")).delete(url);
    const response = await isolate.fetch(url, init);
    if (response.status === 308) return fetch(new URL(response.headers.get("location") ?? "", url).href, init);
    const headers = [...response.headers].filter(([name]) => name !== "retry-after");
    return new Response(response.body, { status: response.status, headers });
  };
  return audit({ url: "http://gateway.test", fetch, verify, ...options });
}

async function expectFindings(expected: (string | RegExp)[]) {
  const report = await run();
  const matchers = expected.map((each) => (typeof each === "string" ? each : expect.stringMatching(each)));
  const messages = report.findings.map(({ message }) => message);
  expect(messages).toEqual(expect.arrayContaining(matchers));
  expect(messages).toHaveLength(expected.length);
  return report;
}

async function change(sql: string): Promise<void> {
  expect((await bindings.DB.prepare(sql).run()).meta.changes, sql).toBeGreaterThan(0);
}

test("finds damage through an isolate that still answers wallets rightly from its memory", async () => {
  await follow(chain.blocks);
  const isolate = new Isolate();
  const request = {
    blockRange: { blockFrom: 0, blockTo: TIP },
    prefixLen: 16,
    nullifiers: four.nullifiers.map(nullifierPrefix),
  };
  const ask = () => isolate.probe.during(() => isolate.call(NodeService.method.syncNullifiers, request));
  await expect
    .poll(async () => (await ask()).calls.some(({ service }) => service === "d1"), { interval: 1, timeout: 30_000 })
    .toBe(false);
  await change(`delete from nullifiers where ${blockAtSql("pos")} = ${four.blockNum}`);
  const { findings } = await run({}, undefined, isolate);
  expect(findings.map(({ message }) => message)).toEqual([
    expect.stringMatching(/^SyncNullifiers lacks .* in block 4\./),
  ]);
  expect((await ask()).result.nullifiers).toHaveLength(1);
});

/** SQL for a blob with the lowest bit of one byte flipped. `at` counts from 1. */
const flipped = (column: string, at: string) =>
  `unhex(hex(substr(${column}, 1, ${at} - 1)) || substr(hex(${column}), 2 * (${at}) - 1, 1)
    || substr('1032547698BADCFE', instr('0123456789ABCDEF', substr(hex(${column}), 2 * (${at}), 1)), 1)
    || hex(substr(${column}, ${at} + 1)))`;

async function rewrite(key: string, edit: (bytes: Uint8Array) => Uint8Array): Promise<void> {
  const object = await bindings.BUCKET.get(key);
  if (!object) throw new Error(`${key} is not stored`);
  await bindings.BUCKET.put(key, edit(await object.bytes()));
}

/** Flips the first byte of the first or the last occurrence of `needle`. */
function flip(needle: Uint8Array, which: "indexOf" | "lastIndexOf" = "indexOf") {
  return (bytes: Uint8Array) => {
    const at = toHex(bytes)[which](toHex(needle)) / 2;
    if (!Number.isInteger(at)) throw new Error("the object lacks the bytes to damage");
    return bytes.with(at, bytes[at] ^ 1);
  };
}

test("a sound gateway passes, though it asks for a token, cuts its streams and runs ahead of the audit", async () => {
  await follow(chain.blocks, TIP);
  const grown = chain.fork();
  const last = busyBlock(extend(grown, TIP + 130));
  let growing: Promise<undefined> | undefined;
  const grow: Tap = (url) => {
    if (url.endsWith("/GetAccount")) growing ??= follow(grown.blocks).then(() => undefined);
    return growing;
  };
  const stream = { reads: 5000, bytes: 1 << 30, messages: 40, ms: 60_000 };
  const isolate = new Isolate({ ACCESS_TOKENS: "secret" }, undefined, { stream });
  const sum = (part: "notes" | "nullifiers" | "transactions") =>
    grown.blocks.flatMap((block): unknown[] => block[part]).length;
  expect(await run({ token: "secret" }, grow, isolate)).toEqual({
    genesis: wordToHex(chain.genesis),
    from: 0,
    checked: {
      blocks: last.blockNum + 1,
      notes: sum("notes"),
      nullifiers: sum("nullifiers"),
      transactions: sum("transactions"),
      accounts: 3,
    },
    findings: [],
    skipped: [],
  });
  await expect(run({}, undefined, isolate)).rejects.toThrow("gave HTTP 401");

  const part = await run({ from: 5, to: 20 });
  expect(part).toMatchObject({ findings: [], checked: { blocks: 16, transactions: 4, accounts: 0 } });
  expect(part.skipped).toEqual(["The gateway keeps no state of block 20, so 2 of the accounts are not read."]);
});

test("deleted, altered and extra rows of the indexes are found", async () => {
  await follow(chain.blocks, TIP);
  const spent = (block: typeof tip) => `nullifier ${wordToHex(block.nullifiers[0])} in block ${block.blockNum}`;
  const within = ({ blockNum }: typeof tip) => `pos between ${positionOf(blockNum, 0)} and ${positionOf(blockNum, 99)}`;
  const ofAlice = `key = '${accountIdToHex(alice)}'`;
  const sent = (block: typeof tip) => `transaction ${wordToHex(block.transactions[0].id)} in block ${block.blockNum}`;
  // The tip's rows are ones that no poll reads.
  await change(`delete from notes where key = 1 and ${within(tip)}`);
  await change(`update notes set record = ${flipped("record", "12")} where ${within(five)}`);
  await change(`update note_blocks set anchor = ${flipped("anchor", "5")} where block = 6`);
  await change(`delete from nullifiers where ${within(four)}`);
  await change(`insert into nullifiers select key, pos + 1, record from nullifiers where ${within(five)}`);
  await change(`insert into nullifiers select 7, pos, record from nullifiers where ${within(six)}`);
  await change(`delete from transactions where ${ofAlice} and ${within(four)}`);
  await change(`update transactions set record = ${flipped("record", "length(record) - 31")}
    where not ${ofAlice} and ${within(five)}`);
  // A spend that never happened, under a prefix that no block has.
  const invented = `12290a220a20${"00".repeat(30)}3412${"1564000000"}`;
  await change(`insert into nullifiers values (${0x1234}, ${positionOf(100, 0)}, unhex('${invented}'))`);
  await change(`delete from note_bodies where hex(id) = upper('${toHex(four.notes[0].id)}')`);
  await change(`update note_headers set headers = ${flipped("headers", "3")} where ${within(six)}`);
  await change("delete from scripts where block = 5");
  expect(nullifierPrefix(six.nullifiers[0])).toBeGreaterThan(1000);

  await expectFindings([
    `SyncNotes lacks ${noteOf(tip)}.`,
    `GetNotesById lacks ${noteOf(tip)}.`,
    `SyncNotes has an altered record of ${noteOf(five)}.`,
    /^The header or path that SyncNotes gives for block 6 is wrong/,
    `SyncNullifiers lacks ${spent(four)}.`,
    `SyncNullifiers has an extra record of ${spent(five)}.`,
    `SyncNullifiers gives ${spent(six).replace(" in ", " of ")} for another prefix.`,
    `SyncNullifiers has too many records for prefix ${0x1234}: 1, where blocks 0 to 258 have 0.`,
    `SyncTransactions lacks ${sent(four)}.`,
    `SyncTransactions has an altered record of transaction ${wordToHex(five.transactions[1].id)} in block 5.`,
    `GetNotesById lacks ${noteOf(four)}.`,
    "The scan bundle of blocks 0 to 255 has an altered entry for block 6.",
    /^The transactions file of blocks 0 to 255 is wrong: the transactions of block 6 do not match its header/,
    /^GetNoteScriptByRoot lacks 0x/,
  ]);
});

test("flipped bytes are found in tiles, a large note, what polls read and state pages; so are lost rows", async () => {
  await follow(chain.blocks, TIP);
  const [aliceId, faucetId] = [alice, faucet].map(accountIdToHex);
  const [a, b] = [100, 101].map((blockNum) => chain.blocks[blockNum].commitment);
  await rewrite(keys.bundle(0), flip(merge(a, b)));
  await rewrite(keys.bodyPack(TIP), flip(tip.nullifiers[0]));
  await rewrite(keys.bodyPack(0), (bytes) => {
    // A body ends with its large notes.
    const { offset, length } = present(readPackTable(bytes, 0).find(({ blockNum }) => blockNum === 4));
    return bytes.with(offset + length - 100, bytes[offset + length - 100] ^ 1);
  });
  await rewrite(CHECKPOINT_KEY, (bytes) => {
    const checkpoint = decodeCheckpoint(bytes);
    const tile = checkpoint.edge?.upperTiles[0] ?? new Uint8Array();
    tile[0] ^= 1;
    return encodeCheckpoint(checkpoint);
  });
  const bobLeaf = `instr(value, unhex('${toHex(accountTreeKey(bob))}')) and key glob 'p::*'`;
  await change(`update state set value = ${flipped("value", "length(value) - 31")}
    where substr(value, 1, 1) = x'00' and (key glob 'p:${faucetId.slice(2, 18)}:1:*' or ${bobLeaf})`);
  await change(`delete from writes where key = 'vault:${aliceId}'`);
  await change("delete from handovers where block = 251");

  await expectFindings([
    "Tile 0 of level 0 is wrong: its nodes are not those of the blocks.",
    `A poll of SyncNullifiers lacks nullifier ${wordToHex(tip.nullifiers[0])} in block 258.`,
    /^A poll of SyncNullifiers has an extra record of nullifier 0x\w+ in block 258/,
    `GetNotesById has an altered record of ${noteOf(four, 1)}.`,
    /^The file of the peaks over blocks 0 to 255 is wrong/,
    /^The file of the peaks over blocks 0 to 258 is wrong/,
    /^Tile 0 of level 1 is wrong/,
    "The checkpoint differs from its block in peaks.",
    new RegExp(`^Account ${accountIdToHex(bob)} at block 258 is wrong: the witness is not`),
    new RegExp(`^Account ${faucetId} at block 258 is wrong: a proof in its map ${MAP}`),
    new RegExp(`^Account ${aliceId} at block 258 is wrong: SyncAccountVault does not lead to its balance`),
    /^The list of handovers cannot be read: .* gave HTTP 503/,
  ]);
});

test("the audit stops at 100 findings, and at a block whose object or header is damaged or missing", async () => {
  await follow(chain.blocks, 20);
  await change(`with recursive copies(n) as (select 1 union all select n + 1 from copies where n < 150)
    insert into nullifiers select key, pos + n, unhex(substr(hex(record), 1, 12) || printf('%02x', n) || substr(hex(record), 15))
    from nullifiers, copies where pos = ${positionOf(4, 0)}`);
  const flooded = await run();
  expect([flooded.findings.length, flooded.skipped]).toEqual([100, ["The audit stopped at 100 findings."]]);
  await change(`delete from nullifiers where pos between ${positionOf(4, 1)} and ${positionOf(4, 150)}`);

  const stopsAt = async (blockNum: number, finding: RegExp) => {
    const { checked, skipped } = await expectFindings([finding]);
    expect(checked.blocks).toBe(blockNum);
    expect(skipped).toContain(`Block ${blockNum} and those after it are not verified.`);
  };
  await rewrite(CHECKPOINT_KEY, flip(chain.blocks[8].block.subarray(-65)));
  await stopsAt(8, /^Block 8 failed the signatures check/);
  await rewrite(keys.bodyPack(0), flip(five.nullifiers[0], "lastIndexOf"));
  await stopsAt(5, /^Block 5 failed the transactions check/);
  await bindings.BUCKET.delete(keys.bodyPack(0));
  await stopsAt(0, /^Block 0 cannot be read: BlockSubscription ended with gRPC status 14/);
});

test("a transactions file that hides a spend is found, and a gateway without that download is not blamed", async () => {
  await follow(chain.blocks, 7);
  const span = { from: 0, to: 7 };
  const hiding = chain.blocks.slice(0, 8).map(({ block, header, transactions, blockNum }) => ({
    header,
    notes: readBlockNotes(fromBinary(SignedBlockSchema, block).body?.outputNoteBatches ?? [], "notes").notes,
    transactions: transactions.map(({ header }) => (blockNum === 5 ? { ...header, inputNotes: [] } : header)),
  }));
  const answering =
    (name: string, response: () => Response): Tap =>
    (url) =>
      url.includes(name) ? Promise.resolve(response()) : undefined;

  const lied = await run(
    {},
    answering("/transactions/0-7", () => new Response(encodeTransactions(span, hiding))),
  );
  expect(lied.findings).toEqual([
    {
      part: "downloads",
      message: "The transactions file of blocks 0 to 7 is wrong: its record of block 5 is not that block's.",
    },
  ]);
  const older = await run(
    {},
    answering("/transactions/0-", () => new Response(null, { status: 404 })),
  );
  expect([older.findings, older.skipped]).toEqual([
    [],
    ["The gateway has no transactions download, so none is checked."],
  ]);
});

test("lost and false rows of the look-up indexes are found, in a sample of bounded size", async () => {
  const { blocks } = indexedChain(240).chain;
  await follow(blocks, 12);
  expect(await run()).toMatchObject({ findings: [], skipped: [] });
  const [lost, unspent, unpaid] = [blocks[3].transactions[0], blocks[12].notes[2], blocks[9].notes[3]];
  const spent = blocks[3].notes[1];
  await change(`delete from transaction_ids where id = x'${toHex(lost.id)}'`);
  await change(`update spends set note_id = x'${toHex(unspent.id)}', block = 12 where note_id = x'${toHex(spent.id)}'`);
  await change(`delete from payments where note_id = x'${toHex(unpaid.id)}'`);
  const [first, third] = [1, 3].map((n) => accountIdToHex(payeeOf(n)));
  await change(`insert into payments select x'${first.slice(2)}', pos, note_id, transaction_id from payments
    where ${blockAtSql("pos")} = 6`);
  await expectFindings([
    `The look-up of transaction ${wordToHex(lost.id)} is wrong: it is not found, but block 3 has it.`,
    new RegExp(`^The look-up of note ${wordToHex(spent.id)} is wrong: transaction .* consumes it in block 6`),
    `The look-up of note ${wordToHex(unspent.id)} is wrong: block 12 does not consume it.`,
    `The look-up of the payments to ${third} is wrong: it lacks note ${wordToHex(unpaid.id)} of block 9.`,
    `The look-up of the payments to ${first} is wrong: it lists a payment that block 6 does not have.`,
  ]);

  await resetStorage();
  await follow(blocks);
  const asked: string[] = [];
  expect(await run({}, (url) => void asked.push(url))).toMatchObject({ findings: [], skipped: [] });
  // Of 160 transactions every eighth, and of 320 public notes every sixteenth. Each of 5 payees has two pages.
  const count = (part: string) => asked.filter((url) => url.includes(part)).length;
  expect(["/v1/transactions/", "/v1/notes/", "/payments"].map(count)).toEqual([20, 20, 10]);
});

test("a gateway without look-up routes, or one that is filling its indexes, is not blamed", async () => {
  await follow(indexedChain(12).chain.blocks);
  const released: Tap = async (url) =>
    /\/v1\/(blocks|transactions|notes|accounts)\//.test(url) ? new Response(null, { status: 404 }) : undefined;
  expect(await run({}, released)).toMatchObject({
    findings: [],
    skipped: [expect.stringMatching(/no look-up routes/)],
  });
  await forgetIndexes();
  expect(await run()).toMatchObject({ findings: [], skipped: [expect.stringMatching(/still filling its indexes/)] });
});

test("damage is found in every volume and every shard, and a lost shard by an audit of one empty block", async () => {
  usePool(SPARES, SMALL_DATABASE);
  const crowded = crowdedChain(120);
  const [{ blockNum: last }] = crowded.empty();
  const follower = new TestFollower(new Replay(crowded.blocks).fetch);
  await follower.runUntil((checkpoint) => isAt(last)(checkpoint) && !checkpoint.layout?.move);
  const { volumes, shards } = await layoutNow();
  expect(volumes.length).toBeGreaterThan(1);
  expect(shards.length).toBeGreaterThan(1);
  const databases = databasesInUse();
  const deleteOne = (database: number, sql: string) => databases[database].prepare(sql).first<string>("name");

  const expected: (string | RegExp)[] = [];
  for (const { database } of volumes) {
    const block = await deleteOne(
      database,
      `delete from transactions where pos = (select min(pos) from transactions)
      returning ${blockAtSql("pos")} name`,
    );
    // The open volume may have no rows yet.
    if (block !== null) expected.push(new RegExp(`^SyncTransactions lacks transaction \\w+ in block ${block}\\.`));
  }
  for (const { database, from } of shards) {
    const id = await deleteOne(
      database,
      `delete from note_ids where id =
      (select min(id) from note_ids where lower(hex(id)) >= '${from}') returning lower(hex(id)) name`,
    );
    expected.push(new RegExp(`^GetNotesById lacks note 0x${id} `));
  }
  await expectFindings(expected);

  const lost = shards.find(({ database }) => database !== HOME && volumes.at(-1)?.database !== database);
  await databases[present(lost).database].prepare("delete from commits").run();
  const { findings } = await run({ from: last });
  expect(findings.map(({ message }) => message)).toContainEqual(
    expect.stringMatching(/^GetNotesById for IDs that start/),
  );
});

test("it waits as long as it is told to, and takes neither an outage nor another chain for damage", async () => {
  await follow(chain.blocks, 1);
  const times: number[] = [];
  const busyThenDown: Tap = async (url) => {
    if (times.length === 0 && url.endsWith("/checkpoint")) return undefined;
    if (times.push(Date.now()) > 1) throw new Error("connection refused");
    return new Response(null, { status: 429, headers: { "retry-after": "1" } });
  };
  await expect(run({}, busyThenDown)).rejects.toThrow("cannot reach http://gateway.test: connection refused");
  expect(times[1] - times[0]).toBeGreaterThanOrEqual(1000);
  await expect(run({ genesis: wordToHex(tip.commitment) })).rejects.toThrow("serves the chain of genesis");
  await expect(run({ to: 2 })).rejects.toThrow("block 2 is past the tip, which is 1");
});
