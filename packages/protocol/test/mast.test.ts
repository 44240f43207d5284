import { readFileSync } from "node:fs";
import { create, fromBinary } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { concat, fromHex, wordOf, wordToHex, ZERO_WORD } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import { REAL_CHAIN } from "#test/support/chains.ts";
import { follow } from "#test/support/follow.ts";
import { NoteScriptSchema } from "../src/gen/note_pb.ts";
import { scriptRoot } from "../src/mast/mast.ts";
import { ProtocolError, UnknownVersionError } from "../src/wire/errors.ts";

const vectors: { scripts: { protobuf: string; root: string }[] } = JSON.parse(
  readFileSync(new URL("../../../test/fixtures/vectors.json", import.meta.url), "utf8"),
);
const scripts = vectors.scripts.map(({ protobuf }) => fromBinary(NoteScriptSchema, fromHex(protobuf)));

const rootOf = (encoded: Uint8Array, entrypoint = 0) =>
  scriptRoot(create(NoteScriptSchema, { entrypoint, mast: { encoded } }), "script");

// A writer for forests small enough that every count takes one byte.
const count = (n: number) => 2 * n + 1;
const u32 = (n: number) => [n & 255, (n >> 8) & 255, (n >> 16) & 255, n >>> 24];
const felt = (n: number) => [...u32(n), ...u32(0)];
const node = (kind: number, low = 0, high = 0) => [...u32(low), ...u32((kind << 28) | high)];
const [JOIN, LOOP, BLOCK, DYN, DYNCALL, EXTERNAL] = [0, 2, 3, 6, 7, 8];
const [NOOP, ASSERT, ADD, PUSH] = [0, 32, 34, 91];

function forest({
  flags = 2,
  version = 4,
  roots = [0],
  data = [] as number[],
  nodes = [node(BLOCK)],
  externals = [] as Uint8Array[],
  tail = [count(0)],
}): Uint8Array {
  const counts = [count(nodes.length - externals.length), count(externals.length), count(roots.length)];
  const head = [77, 65, 83, 84, flags, 0, 0, version, ...counts, ...roots.flatMap(u32), count(data.length)];
  return concat([Uint8Array.from([...head, ...data, ...nodes.flat()]), ...externals, Uint8Array.from(tail)]);
}

/** `sizes` has one number for each batch, with a nibble for each group, lowest first. */
const block = (ops: number[][], sizes: number[], padding = 0) => [
  ...[count(ops.length), ...ops.flat()],
  ...[...u32(sizes.length), ...sizes.flatMap(u32), ...sizes.map(() => padding)],
];
const ADDS = block([[ADD]], [1]);
const ADDS_DIGEST = hashWords([wordOf(ADD, 0, 0, 0), ZERO_WORD]);
const push = [PUSH, ...felt(5)];
const [one, two] = [wordOf(1, 0, 0, 0), wordOf(2, 0, 0, 0)];

test("script roots are those of Miden's own code", () => {
  expect(scripts.map((script) => wordToHex(scriptRoot(script, "script")))).toEqual(
    vectors.scripts.map(({ root }) => root),
  );
});

test("dynamic calls hash to miden-core's constants", () => {
  expect(rootOf(forest({ nodes: [node(DYN)] }))).toEqual(
    wordOf(16952228088962355159n, 5793482471479538911n, 14446299416172848527n, 13522295374716441620n),
  );
  expect(rootOf(forest({ nodes: [node(DYNCALL)] }))).toEqual(
    wordOf(16830415514927835337n, 12164645914672292987n, 13192574193032437705n, 4604554596675732269n),
  );
});

test("a pushed value is hashed and an error code is not", () => {
  const data = block([push, [ASSERT, ...felt(77)]], [2]);
  expect(rootOf(forest({ data }))).toEqual(hashWords([wordOf(PUSH + (ASSERT << 7), 5, 0, 0), ZERO_WORD]));
});

test("a forest may list its digests", () => {
  expect(rootOf(forest({ flags: 0, data: ADDS, tail: [...ADDS_DIGEST, count(0)] }))).toEqual(ADDS_DIGEST);
});

test("a later format asks for an upgrade", () => {
  expect(() => rootOf(forest({ version: 5, data: ADDS }))).toThrow(UnknownVersionError);
});

const external = node(EXTERNAL);
const advice = [...one, count(0)];

test.each<[string, Parameters<typeof forest>[0]]>([
  ["unknown flags", { flags: 3, data: ADDS }],
  ["not its node's", { flags: 0, data: ADDS, tail: [...one, count(0)] }],
  ["after its end", { data: ADDS, tail: [count(0), 0] }],
  ["ends early", { data: ADDS, tail: [] }],
  ["counts 18446744073709552000 items", { data: ADDS, tail: [0, ...Array(8).fill(255)] }],
  ["appears twice", { data: ADDS, tail: [count(2), ...advice, ...advice] }],
  ["as a root", { data: ADDS, roots: [1] }],
  ["names node 0 of 0", { nodes: [], roots: [] }],
  ["unknown kind 9", { nodes: [node(9)] }],
  ["before its child 0", { nodes: [node(LOOP)] }],
  ["before its child 4", { nodes: [node(DYN), node(JOIN, 0, 1)] }],
  ["over 32 bits", { data: ADDS, nodes: [node(BLOCK, 0, 1)] }],
  ["out of order", { data: ADDS, nodes: [node(DYN), node(BLOCK)] }],
  ["unsorted external", { nodes: [external, external], externals: [two, one] }],
  ["fewer external", { nodes: [node(DYN)], externals: [one] }],
  ["outside the field", { nodes: [external], externals: [new Uint8Array(32).fill(255)] }],
  ["overlap", { data: ADDS, nodes: [node(BLOCK), node(BLOCK)] }],
  ["empty basic block", { data: block([], []) }],
  ["unknown opcode 87", { data: block([[87]], [1]) }],
  ["unknown opcode 162", { data: block([[128 + ADD]], [1]) }],
  ["too many operations", { data: block(Array(10).fill([ADD]), [10]) }],
  ["outside every batch", { data: block([[ADD], [ADD]], [1]) }],
  ["batch of 3 groups", { data: block([[ADD], [ADD], [ADD]], [0x111]) }],
  ["batch of 1 groups", { data: block([[ADD], [ADD]], [1, 1]) }],
  ["ends in a push", { data: block([push], [1]) }],
  ["where a pushed value belongs", { data: block([push, [NOOP], [ADD]], [0x12]) }],
  ["more values than its batch holds", { data: block([push, [NOOP]], [0x2000_0000]) }],
  ["as padding", { data: block([[ADD]], [1], 1) }],
])("refuses a forest: %s", (reason, parts) => {
  expect(() => rootOf(forest(parts))).toThrow(reason);
});

test("refuses an oversized script unread", () => {
  expect(() => rootOf(new Uint8Array(2 ** 18 + 1))).toThrow("over the limit of 262144");
});

test("a damaged forest gives a root or a ProtocolError, and a cut one always the error", async () => {
  const [genesis] = follow(REAL_CHAIN, 1);
  const codes = genesis.verified.accounts.flatMap(({ patch }) => patch?.code?.message.mast ?? []);
  const samples = [...scripts, ...codes.map((mast) => ({ mast, entrypoint: 0 }))];
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const outcomes = new Set<string>();
  const property = fc.property(fc.constantFrom(...samples), edits, fc.nat(), ({ mast, entrypoint }, changes, cut) => {
    const bytes = Uint8Array.from(mast?.encoded ?? []);
    expect(() => rootOf(bytes.subarray(0, cut % bytes.length), entrypoint)).toThrow(ProtocolError);
    for (const [at, value] of changes) bytes[at % bytes.length] = value;
    try {
      rootOf(bytes, entrypoint);
      outcomes.add("root");
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      outcomes.add(error.message.replace(/\d+/g, ""));
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 1500 });
  // The damage reached well beyond the header.
  expect(outcomes.size).toBeGreaterThan(15);
});
