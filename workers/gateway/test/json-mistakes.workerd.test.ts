import { beforeAll, expect, it } from "vitest";
import { follow, Isolate, resetStorage } from "#test/support/workerd/rig.ts";
import { outcomeOf, post, SERVICE, smallChain } from "./requests.ts";

const HEADER = "GetBlockHeaderByNumber";
const HEX = "0123456789abcdef".repeat(4);
const BASE64 = "ASNFZ4mrze8BI0VniavN7wEjRWeJq83vASNFZ4mrze8=";
const blockRange = { blockTo: 1 };
const gateway = new Isolate();
const send = async (method: string, body: BodyInit) =>
  outcomeOf(await gateway.fetch(`${SERVICE}/${method}`, post("application/json", body)));

beforeAll(async () => {
  await resetStorage();
  await follow(smallChain().blocks);
});

it.each<[string, object, string, string]>([
  ...["blockNumber", "block_number", "blocknumber", "BlockNum", "block", "height", "blokNum", "blcokNum"].map(
    (name): [string, object, string, string] => [HEADER, { [name]: 1 }, name, "blockNum"],
  ),
  [HEADER, { blockNum: null, blockHeight: 1 }, "blockHeight", "blockNum"],
  [HEADER, { blockNum: 1, includeProof: true }, "includeProof", "includeMmrProof"],
  ["SyncNotes", { blockRange, tags: [1] }, "tags", "noteTags"],
  ["SyncNotes", { blockRange: { fromBlock: 1, blockTo: 1 } }, "blockRange.fromBlock", "blockRange.blockFrom"],
  ["SyncNotes", { blockRange, blockFrom: 1 }, "blockFrom", "blockRange.blockFrom"],
  ["SyncNullifiers", { blockRange, prefixLen: 16, nullifierPrefixes: [1] }, "nullifierPrefixes", "nullifiers"],
  ["GetNotesById", { noteIds: [{ id: { encode: BASE64 } }] }, "noteIds[0].id.encode", "noteIds[0].id.encoded"],
  ["SyncChainMmr", { finalityLevel: "proven" }, "proven", "FINALITY_LEVEL_PROVEN"],
  ["IsInvitationCodeValid", { code: "x" }, "code", "invitationCode"],
])("%s refuses %j, and names both", async (method, request, given, meant) => {
  const message = expect.stringContaining(`"${given}": did you mean "${meant}"?`);
  expect(await send(method, JSON.stringify(request))).toEqual({ code: "invalid_argument", message });
});

it.each([
  { jsonrpc: "2.0", id: 1, method: HEADER, params: { blockNum: 1 } },
  { jsonrpc: "2.0", id: 1, method: HEADER, params: [1] },
  { request: { block_number: 1 } },
])("the envelope %j is refused", async (request) => {
  const message = expect.stringContaining("not JSON-RPC and has no envelope");
  expect(await send(HEADER, JSON.stringify(request))).toEqual({ code: "invalid_argument", message });
});

it.each<[string, object]>([
  [HEADER, { jsonrpc: "2.0", params: [], data: { comment: "" } }],
  [HEADER, { requestId: 7, comment: "", futureField: { blockNumber: 1 }, includeSignatures: true, "": 0 }],
  [HEADER, { blockNum: 1, blockNumber: 2 }],
  [HEADER, { block_num: 1, blockNumber: 2 }],
  ["SyncChainMmr", { finalityLevel: "FINALITY_LEVEL_SETTLED" }],
  ["GetNoteScriptByRoot", { root: { encoded: "A".repeat(43) } }],
])("%s passes over what is unknown in %j", async (method, request) => {
  expect(await send(method, JSON.stringify(request))).toMatchObject({ code: "ok" });
});

it.each<[string, object, string, string]>([
  ["GetNoteScriptByRoot", { root: { encoded: HEX } }, "root.encoded", `"${BASE64}"`],
  ["GetNoteScriptByRoot", { root: { encoded: `0x${HEX.toUpperCase()}` } }, "root.encoded", `"${BASE64}"`],
  ["GetNotesById", { noteIds: [`0x${HEX}`] }, "noteIds[0]", `{"id": {"encoded": "${BASE64}"}}`],
])("%s refuses the hex in %j, and gives the base64", async (method, request, path, remedy) => {
  const message = `${path} is in hex, but JSON takes bytes in base64: send ${remedy}`;
  expect(await send(method, JSON.stringify(request))).toEqual({ code: "invalid_argument", message });
});

it.each([
  ["UTF-16", [0xff, 0xfe, 0x7b, 0, 0x7d, 0]],
  ["UTF-16", [0xfe, 0xff, 0, 0x7b, 0, 0x7d]],
  ["UTF-16", [0x7b, 0, 0x7d, 0]],
  ["UTF-16", [0, 0x7b, 0, 0x7d]],
  ["UTF-32", [0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0, 0x7d, 0, 0, 0]],
])("names %s as the fault of %j", async (encoding, bytes) => {
  const message = expect.stringContaining(`it is in ${encoding}, and JSON must be in UTF-8`);
  expect(await send(HEADER, Uint8Array.from(bytes))).toEqual({ code: "invalid_argument", message });
});
