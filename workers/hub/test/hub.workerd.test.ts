// The route, the relay and the hubs on real Durable Objects. The tests push in the follower's place.
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { afterEach, beforeAll, describe, expect, it, vi } from "vitest";
import type { Env } from "#gateway";
import { wordToHex } from "#merkle/bytes";
import { decodeUpdate, FEED_SILENCE_MS, type FeedKind, feedAddress, type Update } from "#protocol/live";
import { extend, opening } from "#test/faults/story.ts";
import { liveBlocksOf } from "#test/support/live.ts";
import { bindings, follow, Isolate, resetStorage } from "#test/support/workerd/rig.ts";
import { RECEIPT_MS } from "../src/hub.ts";
import { type FeedBindings, type HubName, hubNamed, type Push, relayOf } from "../src/network.ts";

const chain = extend(opening(), 20);
const genesis = wordToHex(chain.genesis);
const blocks = liveBlocksOf(chain.blocks).map((block) => ({ ...block, transactions: Uint8Array.of(1) }));
const { HUB, RELAY, TIGHT_LIMITER } = bindings as unknown as FeedBindings & { TIGHT_LIMITER: RateLimit };
const FIRST_HUB: HubName = "digest/enam/0";

const gatewayWith = (variables: Partial<Env> = {}, capacity = 100) =>
  new Isolate({ HUB, RELAY, ...variables }, undefined, { listeners: { digest: capacity, scan: capacity } });

const push = (from: number, tip = from, rest: Partial<Push> = {}) =>
  relayOf(RELAY).push({ genesis, tip, provenTip: 0, blocks: blocks.slice(from, tip + 1), ...rest });

const census = async () => Object.fromEntries(await relayOf(RELAY).census());
const eventually = <T>(read: () => T) => expect.poll(read, { timeout: 30_000, interval: 5 });
const skip = (ms: number) => vi.setSystemTime(Date.now() + ms);

interface Knock {
  kind?: FeedKind;
  token?: string;
  headers?: Record<string, string>;
  path?: string;
  continent?: string;
}

function knock(gateway: Isolate, { kind = "digest", token, headers, path, continent }: Knock = {}) {
  const protocols = feedAddress("", genesis, kind, token)[1].join(", ");
  return gateway.fetch(path ?? `/v1/${genesis}/live`, {
    headers: { upgrade: "websocket", "sec-websocket-protocol": protocols, ...headers },
    cf: { continent },
  });
}

const sockets: WebSocket[] = [];

async function listen(gateway: Isolate, options?: Knock) {
  const response = await knock(gateway, options);
  const socket = response.webSocket;
  if (!socket) throw new Error(await response.text());
  const listener = {
    socket,
    protocol: response.headers.get("sec-websocket-protocol"),
    updates: [] as Update[],
    receipts: [] as string[],
    closed: new Promise<number>((resolve) => socket.addEventListener("close", ({ code }) => resolve(code))),
    /** The numbers of the blocks in each update. */
    heard: () => listener.updates.map((update) => update.blocks.map(({ blockNum }) => blockNum)),
  };
  socket.binaryType = "arraybuffer";
  socket.addEventListener("message", ({ data }) => {
    if (typeof data === "string") listener.receipts.push(data);
    else listener.updates.push(decodeUpdate(new Uint8Array(data)));
  });
  socket.accept();
  sockets.push(socket);
  return listener;
}

beforeAll(async () => {
  await resetStorage();
  await follow(chain.blocks, 3);
});

afterEach(async () => {
  for (const socket of sockets.splice(0)) socket.close();
  // A push to a hub that has no listener takes it off the relay's list.
  await eventually(async () => {
    await push(0, 0, { genesis: "none" });
    return census();
  }).toEqual({});
  vi.useRealTimers();
});

describe("a hub", () => {
  it("sends each block once, with its transactions to scanning listeners alone", async () => {
    const gateway = gatewayWith();
    const [plain, scanning] = [await listen(gateway), await listen(gateway, { kind: "scan" })];
    expect([plain.protocol, scanning.protocol]).toEqual(["ridgeline.v1.digest", "ridgeline.v1.scan"]);
    await push(4, 5);
    await eventually(plain.heard).toEqual([[4, 5]]);
    await push(5, 5, { provenTip: 2 });
    await eventually(() => scanning.updates).toEqual([
      { tip: 5, provenTip: 0, blocks: blocks.slice(4, 6) },
      { tip: 5, provenTip: 2, blocks: [] },
    ]);
    expect(plain.updates[0].blocks[0]).toEqual({ ...blocks[4], transactions: new Uint8Array() });
  });

  it("greets a listener with the last blocks, but not once pushes have stopped", async () => {
    const gateway = gatewayWith();
    await push(4);
    const first = await listen(gateway);
    await push(5, 15);
    await eventually(() => first.heard().map(({ length }) => length)).toEqual([1, 11]);
    await eventually((await listen(gateway)).heard).toEqual([[8, 9, 10, 11, 12, 13, 14, 15]]);

    skip(FEED_SILENCE_MS);
    const late = await listen(gateway);
    await push(16);
    await eventually(late.heard).toEqual([[16]]);
  });

  it("keeps its listeners while it and the relay hibernate", async () => {
    const listener = await listen(gatewayWith());
    await evictDurableObject(hubNamed(HUB, FIRST_HUB));
    await evictDurableObject(relayOf(RELAY));
    await push(4);
    await eventually(listener.heard).toEqual([[4]]);
  });

  it("takes listeners again after a restart that dropped them", async () => {
    const gateway = gatewayWith();
    const before = await listen(gateway);
    await evictDurableObject(hubNamed(HUB, FIRST_HUB), { webSockets: "close" });
    await before.closed;
    await push(4);
    await eventually(census).toEqual({});
    const after = await listen(gateway);
    await push(5);
    await eventually(after.heard).toEqual([[4], [5]]);
  });

  it("closes the sockets of another chain, and sends them nothing of the new one", async () => {
    const listener = await listen(gatewayWith());
    await push(4, 4, { genesis: wordToHex(opening(2).genesis) });
    expect([await listener.closed, listener.updates]).toEqual([4001, []]);
  });

  it("drops a listener that sends no receipt, and keeps one that does", async () => {
    const gateway = gatewayWith();
    const [reading, stalled] = [await listen(gateway), await listen(gateway)];
    skip(RECEIPT_MS);
    await push(4);
    await eventually(() => reading.receipts.length + stalled.receipts.length).toBe(2);
    expect(reading.receipts).not.toEqual(stalled.receipts);
    reading.socket.send(reading.receipts[0]);
    const owing = () =>
      runInDurableObject(
        hubNamed(HUB, FIRST_HUB),
        (_, state) => state.getWebSockets().filter((socket) => socket.deserializeAttachment().receipt).length,
      );
    await eventually(owing).toBe(1);

    await evictDurableObject(hubNamed(HUB, FIRST_HUB));
    skip(RECEIPT_MS);
    await push(5);
    expect(await stalled.closed).toBe(4000);
    await eventually(census).toEqual({ [FIRST_HUB]: 1 });
    await push(6);
    await eventually(reading.heard).toEqual([[4], [5], [6]]);
  });

  it.each([["hello"], [""], [new Uint8Array(1 << 20)]])(
    "closes a socket that sends anything else (%#)",
    async (message) => {
      const { socket, closed } = await listen(gatewayWith());
      socket.send(message);
      expect(await closed).toBe(1008);
    },
  );

  it("leaves out the older blocks of an update that it could not copy for every listener", async () => {
    const gateway = gatewayWith();
    const listeners = await Promise.all(Array.from({ length: 60 }, () => listen(gateway, { kind: "scan" })));
    // 60 copies of both would be 54 MB.
    await push(4, 5, { blocks: [{ ...blocks[4], transactions: new Uint8Array(900_000) }, blocks[5]] });
    await eventually(listeners[59].heard).toEqual([[5]]);
  });
});

describe("the relay", () => {
  it("opens more hubs as they fill, near their listeners, and the metrics count them", async () => {
    // The second isolate has not heard of the first one's last listeners, and finds out from the hubs.
    const gateways = [gatewayWith({}, 2), gatewayWith({}, 2)];
    const listeners = [];
    for (const i of [1, 0, 0, 0, 1]) listeners.push(await listen(gateways[i]));
    listeners.push(await listen(gateways[0], { continent: "EU" }));
    await push(4);
    await eventually(census).toEqual({
      "digest/enam/0": 2,
      "digest/enam/1": 2,
      "digest/enam/2": 1,
      "digest/weur/0": 1,
    });
    for (const { heard } of listeners) await eventually(heard).toEqual([[4]]);
    const metrics = await (await gateways[0].fetch("/metrics")).text();
    expect(metrics.match(/^ridgeline_live.*/gm)).toEqual(["ridgeline_live_listeners 6", "ridgeline_live_hubs 4"]);
  });

  it("waits for no hub, and stops pushing to one that does not answer", async () => {
    const gateway = gatewayWith({}, 1);
    const [stuck, other] = [await listen(gateway), await listen(gateway)];
    let isStuck = false;
    const blocked = runInDurableObject(hubNamed(HUB, FIRST_HUB), (_, state) =>
      state.blockConcurrencyWhile(async () => {
        for (isStuck = true; isStuck; ) await scheduler.wait(5);
      }),
    );
    await eventually(() => isStuck).toBe(true);
    for (let tip = 4; tip < 10; tip++) {
      await push(tip);
      await eventually(() => other.updates.at(-1)?.tip).toBe(tip);
    }
    isStuck = false;
    await blocked;
    await eventually(() => stuck.updates.length).toBe(4);
    await push(10);
    await eventually(() =>
      stuck
        .heard()
        .flat()
        .sort((a, b) => a - b),
    ).toEqual([4, 5, 6, 7, 10]);
  });
});

describe("the route", () => {
  const refusalOf = async (response: Response) => `${response.status} ${(await response.json<Error>()).message}`;

  it("takes a token as a subprotocol or as a header, and never sends it back", async () => {
    const token = 'a"token/with=signs';
    const gateway = gatewayWith({ ACCESS_TOKENS: token });
    expect((await listen(gateway, { token })).protocol).toBe("ridgeline.v1.digest");
    await listen(gateway, { headers: { authorization: `Bearer ${token}` } });
    const refused: Knock[] = [
      {},
      { token: "another" },
      { token: "line\nbreak" },
      { headers: { "sec-websocket-protocol": "ridgeline.v1.digest, ridgeline.bearer.xyz" } },
      { path: `/v1/${genesis}/live?token=${token}` },
    ];
    for (const options of refused) expect((await knock(gateway, options)).status).toBe(401);
  });

  it("counts each attempt against the rate limit", async () => {
    const gateway = gatewayWith({ RATE_LIMITER: TIGHT_LIMITER });
    // The limit is 5, and its window may end once on the way.
    const attempts = async () => {
      for (let i = 0; i < 11; i++) await listen(gateway, { headers: { "cf-connecting-ip": "192.0.2.16" } });
    };
    await expect(attempts()).rejects.toThrow("too many requests from this address");
  });

  it.each<[Knock, string]>([
    [{ headers: { upgrade: "h2c" } }, "400 the live feed is a WebSocket with the subprotocol"],
    [{ headers: { "sec-websocket-protocol": "ridgeline.v2.digest" } }, "ridgeline.v1.digest or ridgeline.v1.scan"],
    [{ headers: { "sec-websocket-protocol": "x".repeat(5000) } }, "400 Sec-WebSocket-Protocol is over 4096"],
    [{ path: `/v1/${genesis}/live?a` }, "400 the live feed's URL takes no query"],
    [{ path: `/v1/0x${"0".repeat(64)}/live` }, `404 this gateway's live feed is at /v1/${genesis}/live`],
  ])("refuses a wrong request (%#)", async (options, reason) => {
    expect(await refusalOf(await knock(gatewayWith(), options))).toContain(reason);
  });

  it("says so when no hub has room, or the deployment has no hubs", async () => {
    expect(await refusalOf(await knock(gatewayWith({}, 0)))).toBe("429 the live feed has no room for another listener");
    expect(await refusalOf(await knock(new Isolate()))).toContain("501 this gateway is deployed without");
  });
});
