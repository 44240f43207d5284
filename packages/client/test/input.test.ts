import { expect, test } from "vitest";
import { failureOf } from "#test/support/client.ts";
import { NOTE_FILES } from "#test/support/note-files.ts";
import { Client, type ClientOptions, type TrackOptions } from "../src/index.ts";
import { parseAddress, parseTag, parseWord } from "../src/input.ts";

// The addresses are what Miden's own command printed for this account. So are the tags of 14 and 20 bits.
const ID = "0x4102cf295d2abc01497f4446d04f4f";
const ADDRESS = "mcst1apqs9neft54tcq2f0azyd5z0fuyh9flh";
const GENESIS = `0x${"0a".repeat(32)}`;

test.each([
  [ID, 1090519040],
  [" 0X4102CF295D2ABC01497F4446D04F4F\r\n", 1090519040],
  ["\ufeff4102cf295d2abc01 497f4446d04f4f\u200b", 1090519040],
  [ADDRESS, 1090519040],
  [`\u00a0${ADDRESS.toUpperCase()}\t`, 1090519040],
  [`${ADDRESS}_qr7qqq9wr6w`, 1090519040],
  [`miden:${ADDRESS}_qr7qqq9wr6w`, 1090519040],
  [`MIDEN:${ADDRESS.toUpperCase()}`, 1090519040],
  [`${ADDRESS}_qpgqqwcfx0p`, 1090699264],
  [`${ADDRESS}_qqqqq0y9qnn`, 0],
  [`${ADDRESS}_qzqqqyuqa9f`, 0x4102cf29],
])("the account %j has tag %i", (text, tag) => {
  expect(parseAddress(text, "ID")).toEqual({ id: ID, tag });
});

test.each([
  "",
  ID.slice(0, -1),
  `${ID}00`,
  "0x4102cf295d2abc00497f4446d04f4f",
  "0x4102cf295d2abc01c97f4446d04f4f",
  "0xffffffffffffff01497f4446d04f4f",
  ADDRESS.replace("9neft", "9nefu"),
  `${ADDRESS}_`,
  `miden:${ADDRESS}?amount=5`,
  `${ADDRESS}_qpgqqwcfx0q`,
  `${ADDRESS}_qpgqqwcfx0p_x`,
])("%j is no account", (text) => {
  expect(() => parseAddress(text, "ID")).toThrow("ID must be an account ID of Miden 0.18");
});

test("tags are decimal or hex, and Words hex or bytes", () => {
  const tags = [255, "255", " 0255\n", "0xff", "0XFF", "000000fF"];
  expect(tags.map((tag) => parseTag(tag, "tag"))).toEqual(tags.map(() => 255));
  expect(parseTag("4294967295", "tag")).toBe(0xffff_ffff);
  const words = [GENESIS, ` ${"0A".repeat(16)}\n${"0a".repeat(16)} `, new Uint8Array(32).fill(10)];
  expect(words.map((word) => parseWord(word, "word"))).toEqual(words.map(() => GENESIS));
});

test.each(["", "0x", "-1", "1.5", "1e3", "1 2", "ff", "4294967296", -1, 0.5, Number.NaN])("%j is no tag", (tag) => {
  expect(() => parseTag(tag, "tag")).toThrow("tag must be");
});

test.each<[Partial<ClientOptions>, string]>([
  [{ genesis: undefined }, "needs a genesis or a checkpoint"],
  [{ genesis: "0x12" }, "genesis must be 64 hex digits"],
  [{ genesis: "f".repeat(64) }, "genesis must be a Word of four field elements"],
  [{ url: "gateway.test" }, "url must be an http or https URL"],
  [{ url: "https://me:secret@gateway.test" }, "without a password"],
  [{ maxAge: Number.NaN }, "maxAge must be"],
  [{ timeoutMs: 2 ** 31 }, "timeoutMs must be"],
  [{ token: "a\nb" }, "token must be printable"],
  [{ checkpoint: { genesis: "0".repeat(64), blockNum: 1, commitment: GENESIS } }, "checkpoint is not of the chain"],
])("the options %j are refused", (options, message) => {
  expect(() => new Client({ url: "http://gateway.test", genesis: GENESIS, ...options })).toThrow(message);
});

test("a call with one bad value tracks nothing, and a read needs a sync", async () => {
  const client = new Client({ url: "http://gateway.test", genesis: GENESIS, fetch: () => expect.unreachable() });
  expect(await failureOf(client.track({ tags: [1], notes: [Uint8Array.of(1, 2, 3)] }))).toMatch(/^invalid-argument: /);
  expect((await client.snapshot()).tags).toEqual([]);
  expect(await failureOf(client.getAccount(ID))).toMatch(/^not-synced: /);
});

const offline = (options = {}) =>
  new Client({ url: "http://gateway.test", genesis: GENESIS, fetch: () => expect.unreachable(), ...options });

test.each<[unknown, string]>([
  [{ account: ID }, 'there is no "account" in the argument of track: did you mean "accounts"?'],
  [{ tags: [1], fromBlock: 5 }, 'did you mean "from"?'],
  [{ noteFiles: [] }, 'did you mean "notes"?'],
  [{ addresses: [ID], from: 1 }, 'track takes tags, accounts, notes, transactions, and not "addresses"'],
  [{ tags: "123" }, "tags must be a list"],
  [{ notes: new Uint8Array(40) }, "notes must be a list"],
  [{ notes: [{ id: GENESIS, tag: 1, nulifier: GENESIS }] }, 'did you mean "nullifier"?'],
  [{ transactions: [{ id: GENESIS, account: ID, expiresAt: 1, finalState: GENESIS }] }, 'did you mean "final"?'],
  [ID, "the argument of track must be an object"],
  [[ID], "the argument of track must be an object"],
  [{ notes: [new TextEncoder().encode("note\x01\x02")] }, "it is a note file of an older Miden"],
  [{ notes: [btoa("acct\x01\x02")] }, "it is an account file"],
])("track(%j) is refused", async (what, message) => {
  expect(await failureOf(offline().track(what as TrackOptions))).toContain(message);
});

test("the other calls refuse a misspelt option too, and all pass over what is plainly something else", async () => {
  expect(() => offline({ maxage: 5 })).toThrow('did you mean "maxAge"?');
  expect(() => offline({ scanning: true })).toThrow('did you mean "scan"?');
  expect(() => offline({ keepNotes() {} })).toThrow('did you mean "keepNote"?');
  const client = offline({ grpcUrl: "", tip: 1, createToken() {}, storeName: undefined });
  expect(await failureOf(client.untrack({ tag: 1 } as object))).toContain('did you mean "tags"?');
  expect(await failureOf(client.sync({ abortSignal: 1 } as object))).toContain('did you mean "signal"?');
  expect(await failureOf(client.getAccount(ID, { signals: 1 } as object))).toContain('did you mean "signal"?');
  expect(await failureOf(client.watch({ interval: 1 } as object).next())).toContain('did you mean "intervalMs"?');
  await client.track({ tags: new Set([1]), tag: 2, label: "" } as object);
  expect((await client.snapshot()).tags).toEqual([{ tag: 1, source: "user" }]);
});

const file = Buffer.from(NOTE_FILES.public.fullFile.bytes);
const base64 = file.toString("base64");
const json = JSON.stringify({ note_id: NOTE_FILES.public.id, data_base64: base64 }, undefined, 2);

test.each([
  ["the faucet's answer", json],
  ["the faucet's answer, parsed", JSON.parse(json)],
  ["the faucet's answer, saved", Buffer.from(`\ufeff${json}\r\n`)],
  ["the faucet's answer, saved by PowerShell", Buffer.from(`\ufeff${json}`, "utf16le")],
  ["base64 in lines", `\n${base64.replace(/.{76}/g, "$&\r\n")}`],
  ["base64 in quotes", `"${base64}"`],
  ["base64 for URLs", file.toString("base64url")],
  ["a data URL", `data:application/octet-stream;base64,${base64}`],
  ["hex", `0x${file.toString("hex").toUpperCase()}`],
])("a note file is taken as %s", async (_, text) => {
  const client = offline();
  await client.track({ notes: [text] });
  expect((await client.snapshot()).expectedNotes).toMatchObject([{ id: NOTE_FILES.public.id }]);
});
