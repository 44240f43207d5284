import * as fc from "fast-check";
import { beforeAll, expect, it, vi } from "vitest";
import { Replay } from "#local/replay";
import { concat } from "#merkle/bytes";
import { frame } from "#protocol/grpc-web";
import { follow, Isolate, resetStorage } from "#test/support/workerd/rig.ts";
import { LIMITS } from "../src/http/limits.ts";
import { expectClearAnswer, hostileRequests } from "./hostile.ts";
import { GRPC_WEB, outcomeOf, post, SERVICE, smallChain } from "./requests.ts";

const chain = smallChain();
const gateway = new Isolate({ CHECKPOINT_TTL_MS: "1000" }, new Replay(chain.blocks).fetch, {
  stream: { ...LIMITS.stream, ms: 50 },
});

beforeAll(async () => {
  await resetStorage();
  await follow(chain.blocks);
});

it("answers or clearly refuses hostile requests, and none of them writes or logs", async () => {
  const logs = (["info", "warn", "error"] as const).map((level) => vi.spyOn(console, level));
  const codes = new Set<string>();
  const property = fc.asyncProperty(hostileRequests(chain), async ({ path, ...init }) => {
    codes.add(await expectClearAnswer(await gateway.fetch(`http://gateway.test${path}`, init)));
  });
  await fc.assert(property, { seed: 1, numRuns: 2000, endOnFailure: true });
  // The requests got past each layer in turn.
  expect([...codes]).toEqual(
    expect.arrayContaining(["not_found", "unimplemented", "internal", "out_of_range", "invalid_argument", "ok"]),
  );
  expect(gateway.probe.calls.filter(({ isWrite, service }) => isWrite || service === "durable-object")).toEqual([]);
  expect(logs.flatMap(({ mock }) => mock.calls)).toEqual([]);
});

const EMPTY = frame(new Uint8Array());
const TEXT = "application/grpc-web-text";
const JSON_TYPE = "application/json";

it.each<[string, RequestInit, string, string]>([
  ["no frame", post(GRPC_WEB, ""), "internal", "0 bytes, too few for a frame"],
  ["a truncated frame", post(GRPC_WEB, Uint8Array.of(0, 0, 0, 0, 9, 1)), "internal", "announces 9 bytes, but has 1"],
  ["a 4 GB frame", post(GRPC_WEB, Uint8Array.of(0, 255, 255, 255, 255)), "out_of_range", "limit of 131072 bytes"],
  ["two frames", post(GRPC_WEB, concat([EMPTY, EMPTY])), "internal", "more than one frame"],
  ["the compression flag", post(GRPC_WEB, frame(new Uint8Array(), 1)), "unimplemented", "only encoding is identity"],
  ["a compressed body", post(JSON_TYPE, "{}", { "content-encoding": "gzip" }), "unimplemented", "identity"],
  ["no protobuf over gRPC-Web", post(GRPC_WEB, frame(Uint8Array.of(10, 9))), "internal", "failed to decode"],
  ["no protobuf over Connect", post("application/proto", Uint8Array.of(10, 9)), "invalid_argument", "failed to decode"],
  ["bad base64", post(TEXT, "AAAA!AA="), "internal", "not valid base64"],
  ["base64 in countless pieces", post(TEXT, "AA==".repeat(5000)), "internal", "over 4096 pieces"],
  ["deep JSON", post(JSON_TYPE, `{"a":${"[".repeat(60_000)}`), "invalid_argument", "nested over 32 deep"],
  ["huge JSON", post(JSON_TYPE, `{"a":"${"a".repeat(1 << 17)}"}`), "out_of_range", "limit of 131072 bytes"],
  ["JSON that is no UTF-8", post(JSON_TYPE, Uint8Array.of(0xff)), "invalid_argument", "failed to decode"],
  ["native gRPC", post("application/grpc", EMPTY), "invalid_argument", "ridgeline bridge"],
  ["another codec", post("application/grpc-web+thrift", EMPTY), "invalid_argument", "content-type must be one of"],
  ["a stream's type", post("application/connect+proto", EMPTY), "invalid_argument", "takes application/proto"],
])("names the cause for %s", async (_, init, code, cause) => {
  const outcome = await outcomeOf(await gateway.fetch(`${SERVICE}/SyncNotes`, init));
  expect(outcome).toEqual({ code, message: expect.stringContaining(cause) });
});
