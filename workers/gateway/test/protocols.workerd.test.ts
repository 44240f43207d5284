import { create, fromBinary, type Message } from "@bufbuild/protobuf";
import { Code, ConnectError, createClient, type Transport } from "@connectrpc/connect";
import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-web";
import { beforeAll, describe, expect, it, vi } from "vitest";
import { accountIdMessage, wordMessage } from "#forge";
import { concat, wordOf, wordToHex } from "#merkle/bytes";
import { frame } from "#protocol/grpc-web";
import { NodeService } from "#protocol/messages";
import { follow, Isolate, resetStorage } from "#test/support/workerd/rig.ts";
import { LIMITS } from "../src/http/limits.ts";
import {
  alice,
  fromPieces,
  getPath,
  grpcWeb,
  outcomeOf,
  post,
  SERVICE,
  sample,
  sampleReads,
  smallChain,
  toBase64,
} from "./requests.ts";

const { method } = NodeService;
const chain = smallChain();
const genesis = wordToHex(chain.genesis);
const otherGenesis = wordToHex(wordOf(1, 2, 3, 4));
const reads = sampleReads(chain);
const upstream = vi.fn(async () => new Response(null, { headers: { "grpc-status": "9", "grpc-message": "reached" } }));
const gateway = new Isolate({}, upstream, { stream: { ...LIMITS.stream, messages: 3 } });

beforeAll(async () => {
  await resetStorage();
  await follow(chain.blocks);
});

const verbs: string[] = [];
const options = {
  baseUrl: "http://gateway.test",
  // Connect's clients ask for `redirect: "error"`, which workerd does not have.
  fetch: ((url: string, init: RequestInit) => {
    verbs.push(init.method ?? "");
    return gateway.fetch(url, { ...init, redirect: "manual" });
  }) as typeof fetch,
};

describe.each<[string, string, Transport]>([
  ["gRPC-Web", "POST", createGrpcWebTransport(options)],
  ["gRPC-Web with JSON", "POST", createGrpcWebTransport({ ...options, useBinaryFormat: false })],
  ["Connect", "POST", createConnectTransport({ ...options, useBinaryFormat: true })],
  ["Connect with JSON", "POST", createConnectTransport(options)],
  ["Connect GET", "GET", createConnectTransport({ ...options, useBinaryFormat: true, useHttpGet: true })],
  ["Connect GET with JSON", "GET", createConnectTransport({ ...options, useHttpGet: true })],
])("Connect's client for %s", (_, verb, transport) => {
  const client = createClient(NodeService, transport);

  it("gets the same answer to every read, and none of them calls the upstream", async () => {
    upstream.mockClear();
    verbs.length = 0;
    for (const { method, binary } of reads) {
      const request = fromBinary(method.input, binary);
      const call: (request: Message) => Promise<Message> = Reflect.get(client, method.localName);
      const answer = await call(request);
      expect(answer, method.name).toEqual(await gateway.call(method, request));
      expect(answer).not.toEqual(create(method.output));
    }
    expect(verbs).toEqual(reads.map(() => verb));
    expect(upstream).not.toHaveBeenCalled();
  });

  it("reads a stream, and the status that ends it", async () => {
    const headers: unknown[] = [];
    const error = await (async () => {
      for await (const { block } of client.blockSubscription({ blockFrom: 1 })) headers.push(block?.header);
    })().catch(ConnectError.from);
    expect(headers).toEqual(chain.blocks.slice(1, 4).map(({ header }) => header));
    expect([error?.code, error?.metadata.get("retry-after")]).toEqual([Code.Unavailable, "0"]);
    await expect(Array.fromAsync(client.blockSubscription({ blockFrom: 200 }))).rejects.toMatchObject({
      code: Code.OutOfRange,
    });
  });

  it("reads a refusal", async () => {
    await expect(client.syncNotes({ blockRange: {}, noteTags: Array(1001).fill(1) })).rejects.toMatchObject({
      code: Code.OutOfRange,
      rawMessage: "parameter note_tag exceeded limit 1000: 1001",
    });
  });
});

it("gives a Connect caller the node's detail byte as metadata", async () => {
  const client = createClient(NodeService, createConnectTransport(options));
  const error = ConnectError.from(await client.syncNotes({ blockRange: { blockTo: 6 } }).catch((error) => error));
  expect([error.code, error.rawMessage]).toEqual([Code.InvalidArgument, "block_to (6) is greater than chain tip (5)"]);
  expect(atob(error.metadata.get("grpc-status-details-bin") ?? "")).toBe("\x02");
});

it("keeps the node's detail byte over gRPC-Web, which Connect's client takes for a broken google.rpc.Status", async () => {
  const client = createClient(NodeService, createGrpcWebTransport(options));
  await expect(client.syncNotes({ blockRange: { blockTo: 6 } })).rejects.toMatchObject({ code: Code.DataLoss });
});

describe("gRPC-Web text", () => {
  const TEXT = "application/grpc-web-text";
  const bodyOf = async (name: string, init: RequestInit) => (await gateway.fetch(`${SERVICE}/${name}`, init)).bytes();

  it("is the binary form in base64, however the request is cut into padded pieces", async () => {
    for (const { method, binary } of [...reads, sample(NodeService.method.blockSubscription, {})]) {
      const expected = await bodyOf(method.name, grpcWeb(binary));
      for (const cut of [0, 1, 2, 5]) {
        const text = toBase64(frame(binary).subarray(0, cut)) + toBase64(frame(binary).subarray(cut));
        expect(fromPieces(await bodyOf(method.name, post(TEXT, text, { accept: TEXT })))).toEqual(expected);
      }
    }
  });

  it("answers a binary request that asks for it", async () => {
    const [asked, plain] = [grpcWeb(reads[0].binary, { accept: TEXT }), grpcWeb(reads[0].binary)];
    expect(fromPieces(await bodyOf("Status", asked))).toEqual(await bodyOf("Status", plain));
  });
});

it("reads a GET's base64 in either alphabet, even with a bare plus", async () => {
  const { binary } = sample(method.syncNotes, { blockRange: { blockFrom: 0xfbef_be00 } });
  const standard = concat([binary, Uint8Array.of(0x7a, 6, 0xfb, 0xef, 0xbe, 0xfb, 0xef, 0xbe)]).toBase64();
  expect(standard).toContain("+");
  for (const message of [standard, standard.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")]) {
    const response = await gateway.fetch(`${SERVICE}/SyncNotes?encoding=proto&base64=1&message=${message}`);
    expect((await outcomeOf(response)).message).toBe(`start (${0xfbef_be00}) greater than end (0)`);
  }
});

describe("Accept", () => {
  const MIDEN = "application/vnd.miden";
  const NO_TYPE = "server does not support any of the specified application/vnd.miden content types";
  const verdict = async (name: string, accept: string | undefined) => {
    const init = grpcWeb(new Uint8Array(), accept === undefined ? {} : { accept });
    const { code, message } = await outcomeOf(await gateway.fetch(`${SERVICE}/${name}`, init));
    return code === "ok" || message === "reached" ? "passes" : `${code}: ${message}`;
  };
  const expected = (text: string) => expect.stringContaining(text === "passes" ? text : `invalid_argument: ${text}`);

  it.each([
    [undefined, "passes", "Accept header with 'genesis' parameter is required for write RPC methods"],
    ["", "passes", NO_TYPE],
    ["*/*", "passes", NO_TYPE],
    ["text/html,application/xml;q=0.9,*/*;q=0.8", "passes", NO_TYPE],
    ["*/vnd.miden", "passes", NO_TYPE],
    [`${MIDEN}+grpc; version=no-such-version;`, "passes", NO_TYPE],
    [`${MIDEN}; q=7, ${MIDEN}; q="0.001"`, "passes", "a Q value was invalid"],
    [`${MIDEN}; version=0.18.0; genesis=GENESIS`, "passes", "passes"],
    [`${MIDEN}; genesis=nonsense, ${MIDEN}; Genesis="GENESIS"`, "passes", "passes"],
    [`${MIDEN}; genesis=OTHER`, NO_TYPE, NO_TYPE],
    [`${MIDEN}; genesis=GENESIS; q=0`, NO_TYPE, NO_TYPE],
    [`${MIDEN}+json`, NO_TYPE, NO_TYPE],
    ["application/*", NO_TYPE, NO_TYPE],
    [`${MIDEN}; genesis=0x12`, "genesis value failed to parse", "genesis value failed to parse"],
    [`${MIDEN}; q=0.1234`, "a Q value was invalid", "a Q value was invalid"],
    ["miden", "accept header's media type could not be parsed", "accept header's media type could not be parsed"],
    // A node refuses these for reads too.
    ["application/grpc-web+proto", "passes", NO_TYPE],
    ["application/json, text/plain", "passes", NO_TYPE],
    [`application/proto, ${MIDEN}; genesis=OTHER`, NO_TYPE, NO_TYPE],
  ])("%j", async (template, read, write) => {
    const accept = template?.replace("GENESIS", genesis).replace("OTHER", otherGenesis);
    expect(await verdict("Status", accept)).toEqual(expected(read));
    expect(await verdict("IsAccountAllowed", accept)).toEqual(expected(read));
    for (const name of ["SubmitProvenTx", "SubmitProvenTxBatch", "RegisterAccount"])
      expect(await verdict(name, accept)).toEqual(expected(write));
  });
});

describe("CORS", () => {
  const origin = "https://wallet.test";

  it("lets a page read every kind of refusal", async () => {
    const closed = new Isolate({ ACCESS_TOKENS: "secret" });
    const broken = new Isolate({ UPSTREAMS: "" });
    for (const response of await Promise.all([
      gateway.fetch(`${SERVICE}/Status`, grpcWeb(new Uint8Array(), { origin, accept: "text/html" })),
      gateway.fetch(`${SERVICE}/Status`, post("text/plain", "", { origin })),
      gateway.fetch(`${SERVICE}/BlockSubscription`, post("application/connect+json", "", { origin })),
      gateway.fetch(`${SERVICE}/Status`, { headers: { origin } }),
      gateway.fetch("/nowhere", { headers: { origin } }),
      closed.fetch(`${SERVICE}/Status`, grpcWeb(new Uint8Array(), { origin })),
      closed.fetch("/v1/checkpoint", { headers: { origin } }),
      broken.fetch(`${SERVICE}/Status`, grpcWeb(new Uint8Array(), { origin })),
    ])) {
      const { headers } = response;
      expect((await outcomeOf(response)).code).not.toBe("ok");
      expect([origin, "*"]).toContain(headers.get("access-control-allow-origin"));
      expect(headers.get("access-control-expose-headers")?.split(", ")).toEqual(
        expect.arrayContaining(["grpc-status", "grpc-message", "grpc-status-details-bin", "retry-after"]),
      );
      expect(headers.get("cache-control")).toBe("no-store");
    }
  });
});

describe("a GET", () => {
  const [note] = chain.blocks[1].notes;
  const accountId = accountIdMessage(alice);
  const vaultRequest = { case: "assetVaultCommitment", value: wordMessage(0) } as const;
  const final = [
    sample(method.getBlockHeaderByNumber, { blockNum: 5, includeProtocolConfig: true }),
    sample(method.getBlockByNumber, { blockNum: 1 }),
    sample(method.getBlockByNumber, { blockNum: 0, includeProof: true }),
    sample(method.getNoteScriptByRoot, { root: wordMessage(note.scriptRoot) }),
    sample(method.getAccount, { accountId, blockNum: { blockNum: 1 }, details: {} }),
  ];
  const open = [
    ...reads.filter(({ method }) => !["GetBlockByNumber", "GetNoteScriptByRoot"].includes(method.name)),
    sample(method.getBlockHeaderByNumber, {}),
    sample(method.getBlockHeaderByNumber, { blockNum: 6 }),
    sample(method.getBlockByNumber, { blockNum: 6 }),
    sample(method.getBlockByNumber, { blockNum: 1, includeProof: true }),
    sample(method.getNoteScriptByRoot, { root: wordMessage(1) }),
    sample(method.getAccount, { accountId, blockNum: { blockNum: 6 } }),
    sample(method.getAccount, { accountId, blockNum: { blockNum: 1 }, details: { vaultRequest } }),
  ];
  const caching = async (path: string) => (await gateway.fetch(path)).headers.get("cache-control");

  it("is not cacheable if its answer can change, or if its URL does not name this chain", async () => {
    for (const request of open)
      expect(await caching(`/v1/${genesis}${getPath(request)}`), request.json).toBe("no-store");
    for (const request of final) {
      expect(await caching(getPath(request))).toBe("no-store");
      const response = await gateway.fetch(`/v1/${otherGenesis}${getPath(request)}`);
      expect([response.status, response.headers.get("cache-control")]).toEqual([404, "no-store"]);
    }
  });

  it("is refused for a stream or a forwarded call", async () => {
    for (const name of ["BlockSubscription", "SubmitProvenTx", "GetTransactionEncryptionKey"]) {
      const response = await gateway.fetch(`${SERVICE}/${name}?encoding=json&message={}`);
      expect([response.status, response.headers.get("allow")]).toEqual([405, "POST"]);
    }
  });

  it("is otherwise cacheable for any origin, and has the same bytes on a longer chain", async () => {
    const answers = () =>
      Promise.all(
        final.map(async (request) => {
          const response = await gateway.fetch(`/v1/${genesis}${getPath(request)}`, { headers: { origin: "null" } });
          expect(response.headers.get("cache-control")).toBe("public, max-age=31536000, immutable");
          expect(response.headers.get("access-control-allow-origin")).toBe("*");
          return response.text();
        }),
      );
    const before = await answers();
    const slots = { "demo::map": null };
    chain.block({
      transactions: [{ account: alice, slots, notes: [{ tag: 1, scriptPadding: 9 }] }],
      protocolConfig: 1,
    });
    await follow(chain.blocks);
    expect(await answers()).toEqual(before);
  });
});
