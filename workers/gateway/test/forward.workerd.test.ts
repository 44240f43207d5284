import { beforeAll, describe, expect, it } from "vitest";
import { Forge } from "#forge";
import { concat, wordToHex } from "#merkle/bytes";
import { frame, TRAILERS_FLAG } from "#protocol/grpc-web";
import { NodeService } from "#protocol/messages";
import { follow, Isolate, resetStorage } from "#test/support/workerd/rig.ts";
import { GRPC_WEB, grpcWeb, outcomeOf, post, SERVICE, sample, utf8 } from "./requests.ts";

const chain = new Forge();
const accept = `application/vnd.miden; version=0.18.0; genesis=${wordToHex(chain.genesis)}`;
/** A field that no schema has, with a length that is not in its shortest form: re-encoding would change it. */
const ODD_MESSAGE = Uint8Array.of(0x7a, 0x82, 0x00, 1, 2);

const trailers = (lines: string) => frame(utf8(lines), TRAILERS_FLAG);
const framesOf = (...frames: Uint8Array[]) => new Response(concat(frames), { headers: { "content-type": GRPC_WEB } });
const success = (message: Uint8Array) => framesOf(frame(message), trailers("grpc-status: 0\r\n"));
const silence = ({ signal }: Request) =>
  new Promise<Response>((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));

/** A gateway with a second upstream that it could turn to, and every request that it sent to either. */
function gatewayTo(answer: (request: Request) => Response | Promise<Response>, forwardMs = 15_000) {
  const sent: Request[] = [];
  const variables = { UPSTREAMS: "https://node.test/rpc,https://spare.test", UPSTREAM_TOKEN: "ours" };
  const upstream = async (request: Request) => {
    sent.push(request);
    return answer(request);
  };
  return { gateway: new Isolate(variables, upstream, { forwardMs }), sent };
}

beforeAll(async () => {
  await resetStorage();
  await follow(chain.blocks);
});

describe.each([
  "SubmitProvenTx",
  "SubmitProvenTxBatch",
  "RegisterAccount",
  "GetTransactionEncryptionKey",
  "IsAccountAllowed",
  "IsInvitationCodeValid",
  "GetNetworkNoteStatus",
])("%s", (name) => {
  const path = `${SERVICE}/${name}`;

  it("goes up and comes back as received, every time, with nothing else of the caller's", async () => {
    const { gateway, sent } = gatewayTo(() => {
      const response = success(ODD_MESSAGE);
      for (const header of ["set-cookie", "cache-control"]) response.headers.set(header, "public");
      return response;
    });
    const theirs = { authorization: "Bearer theirs", cookie: "a=b", "x-forwarded-host": "elsewhere.test" };
    const url = `https://elsewhere.test/v1/${wordToHex(chain.genesis)}${path}?upstream=elsewhere.test`;
    for (const count of [1, 2]) {
      const response = await gateway.fetch(url, grpcWeb(ODD_MESSAGE, { ...theirs, accept }));
      expect(await response.bytes()).toEqual(concat([frame(ODD_MESSAGE), trailers("grpc-status:0\r\n")]));
      expect([response.headers.get("cache-control"), response.headers.get("set-cookie")]).toEqual(["no-store", null]);
      expect(sent).toHaveLength(count);
    }
    expect([sent[0].method, sent[0].url, sent[0].redirect]).toEqual(["POST", `https://node.test/rpc${path}`, "manual"]);
    expect(await sent[0].bytes()).toEqual(frame(ODD_MESSAGE));
    expect(Object.fromEntries(sent[0].headers)).toEqual({
      accept,
      authorization: "Bearer ours",
      "content-type": GRPC_WEB,
      "grpc-timeout": "15000m",
      "user-agent": "ridgeline-gateway",
      "x-grpc-web": "1",
    });
  });

  it("returns each status with its message and detail bytes, from headers or trailers, and does not retry", async () => {
    for (let code = 1; code <= 16; code++) {
      const status = {
        "grpc-status": String(code),
        "grpc-message": "n%C3%B6: 100%25%0D%0Aset-cookie: a",
        "grpc-status-details-bin": "AP8+/w",
        "retry-after": "3",
      };
      const lines = Object.entries(status).map(([field, value]) => `${field}: ${value}\r\n`);
      const { gateway, sent } = gatewayTo(() =>
        code % 2 ? new Response(null, { headers: status }) : framesOf(trailers(lines.join(""))),
      );
      const response = await gateway.fetch(path, grpcWeb(ODD_MESSAGE, { accept }));
      expect(Object.fromEntries(response.headers)).toMatchObject(status);
      expect(sent).toHaveLength(1);
    }
  });
});

describe("a submission", () => {
  const path = `${SERVICE}/SubmitProvenTx`;
  const submit = async (gateway: Isolate, headers = {}) =>
    outcomeOf(await gateway.fetch(path, grpcWeb(ODD_MESSAGE, { accept, ...headers })));

  it.each<[string, () => Response | Promise<Response>]>([
    ["is unreachable", () => Promise.reject(new Error("connect to node.test refused"))],
    ["redirects", () => Response.redirect("https://elsewhere.test", 307)],
    ["sends an HTML page", () => new Response("<h1>node.test is down</h1>", { status: 502 })],
    ["is cut inside its answer", () => framesOf(frame(ODD_MESSAGE).subarray(0, 7))],
    ["sends no status", () => framesOf(frame(ODD_MESSAGE))],
    ["sends two answers", () => framesOf(frame(ODD_MESSAGE), frame(ODD_MESSAGE), trailers("grpc-status: 0"))],
  ])("is sent once if the upstream %s, and the caller learns that its fate is unknown", async (_, answer) => {
    const { gateway, sent } = gatewayTo(answer);
    const { code, message } = await submit(gateway);
    expect([code, sent.length]).toEqual(["unavailable", 1]);
    expect(message).toMatch(/^the upstream node failed: .*whether it took the request is unknown$/);
    expect(message).not.toContain(".test");
  });

  it.each([
    [{}, 40],
    [{ "grpc-timeout": "20000u" }, 20],
    [{ "connect-timeout-ms": "30" }, 30],
    [{ "grpc-timeout": "1H" }, 40],
    [{ "grpc-timeout": "soon" }, 40],
  ])("ends at the sooner of the gateway's deadline and %j", async (headers, ms) => {
    const { gateway, sent } = gatewayTo(silence, 40);
    expect((await submit(gateway, headers)).code).toBe("deadline_exceeded");
    expect(sent.map(({ headers, signal }) => [headers.get("grpc-timeout"), signal.aborted])).toEqual([
      [`${ms}m`, true],
    ]);
  });

  it("is not sent with no time left, nor for another chain, nor past 4 MiB", async () => {
    const { gateway, sent } = gatewayTo(() => success(new Uint8Array()));
    const ofSize = async (size: number) =>
      outcomeOf(await gateway.fetch(path, grpcWeb(new Uint8Array(size), { accept })));
    expect((await submit(gateway, { "grpc-timeout": "0m" })).code).toBe("deadline_exceeded");
    expect((await submit(gateway, { accept: `*/*; genesis=0x${"0".repeat(64)}` })).code).toBe("invalid_argument");
    expect((await ofSize((4 << 20) + 1)).code).toBe("out_of_range");
    expect(sent).toEqual([]);
    // More than an isolate has room for at once, so each must give its room back.
    for (let i = 0; i < 5; i++) expect((await ofSize(4 << 20)).code).toBe("ok");
  });

  it("is translated for a JSON caller, who is told if the upstream's answer cannot be", async () => {
    const submission = { sealedTransactionInputs: { ciphertext: Uint8Array.of(1, 2, 3) } };
    const { json, binary } = sample(NodeService.method.submitProvenTx, { submission });
    const answers = [Uint8Array.of(0x0d, 7, 0, 0, 0), Uint8Array.of(0x0d, 7)];
    const { gateway, sent } = gatewayTo(() => success(answers[sent.length - 1]));
    const call = async () => (await gateway.fetch(path, post("application/json", json, { accept }))).json();
    expect(await call()).toEqual({ blockNum: 7 });
    expect(await sent[0].bytes()).toEqual(frame(binary));
    expect(await call()).toEqual({ code: "unavailable", message: expect.stringContaining("is unknown") });
  });
});

it("keeps back an Accept that only the gateway would take", async () => {
  const { gateway, sent } = gatewayTo(() => success(new Uint8Array()));
  await gateway.call(NodeService.method.isAccountAllowed, {}, { accept: GRPC_WEB });
  expect(sent[0].headers.has("accept")).toBe(false);
});

it("forwards no other path", async () => {
  const { gateway, sent } = gatewayTo(() => success(new Uint8Array()));
  for (const name of ["Other", "submitProvenTx", "SubmitProvenTx/x", "SubmitProvenTx%2F..%2FOther", "constructor"]) {
    const { code } = await outcomeOf(await gateway.fetch(`${SERVICE}/${name}`, grpcWeb(ODD_MESSAGE, { accept })));
    expect(["unimplemented", "not_found"]).toContain(code);
  }
  expect(sent).toEqual([]);
});
