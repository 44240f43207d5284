import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { NO_DELAYS } from "#local/gateway";
import { type Replay, serveReplay } from "#local/replay";
import { Cleanup } from "#system";
import { followUps, gatewayAnswer } from "../reference/answer.ts";
import { cases } from "../reference/cases.ts";
import { describeCall } from "../reference/conform.ts";
import { type FollowingGateway, startFollowing } from "../reference/gateway.ts";
import { type Call, type Endpoint, grpcWeb } from "../reference/grpc-web.ts";
import { replayWithProofs } from "../reference/refnode.ts";
import { RECORDED } from "../reference/scenarios.ts";
import type { ChainBlock } from "../support/chains.ts";
import { CONNECT_CLIENTS } from "./connect-clients.ts";
import { digestOf, nameOf, type Recording, readRecording } from "./recording.ts";

/** Of each method, a client of Connect's sends this many requests that succeed and this many that are refused. */
const SAMPLE = 2;
/** Keeps a GET within the length that servers allow a URL. */
const MAX_SAMPLED_CHARACTERS = 4000;

/** Sends each distinct call and what follows from its answer. Returns the names sent, and the differences. */
async function replay(endpoint: Endpoint, calls: Call[], recording: Recording) {
  const sent = new Set<string>();
  const differences: string[] = [];
  const queue = [...calls];
  for (const call of queue) {
    const name = nameOf(call);
    if (sent.has(name)) continue;
    sent.add(name);
    const answer = await gatewayAnswer(endpoint, call);
    const [want = "not recorded: run `npm run record:conformance`", got] = [recording.get(name), digestOf(answer)];
    if (want === got) queue.push(...followUps(call, answer));
    else differences.push(`${describeCall(call)}\n  node:    ${want}\n  gateway: ${got}`);
  }
  return { sent, differences: differences.join("\n") };
}

/** Spread evenly over each method's requests. */
function sample(calls: Call[], recording: Recording): Call[] {
  const recorded = (call: Call) => recording.get(nameOf(call)) ?? "";
  const suitable = calls.filter(
    (call) =>
      JSON.stringify(call.request).length <= MAX_SAMPLED_CHARACTERS &&
      (call.take ?? 1) === 1 &&
      // `fetch` cannot leave the Accept header out.
      !recorded(call).includes("parameter is required"),
  );
  const groups = Map.groupBy(suitable, (call) => `${call.method} ${recorded(call).startsWith('{"code"')}`);
  return [...groups.values()].flatMap((group) => group.filter((_, i) => i % Math.ceil(group.length / SAMPLE) === 0));
}

describe.each(RECORDED)("on the $name chain", ({ name, proven, stops, ...scenario }) => {
  const hint = `\`npm run test:reference -- conform -t ${name}\` shows the fields that differ (docs/reference.md)`;
  const cleanup = new Cleanup();
  let chain: readonly ChainBlock[];
  let upstream: Replay;
  let gateway: FollowingGateway;

  beforeAll(async () => {
    chain = await scenario.chain();
    upstream = replayWithProofs(chain, stops[0].tip, proven);
    gateway = cleanup.add(await startFollowing(cleanup.add(await serveReplay(upstream)).url, NO_DELAYS));
  });
  afterAll(() => cleanup.close());

  describe.each(stops)("at tip $tip", ({ tip, ...sampling }) => {
    const isLast = tip === stops.at(-1)?.tip;
    let calls: Call[];
    let recording: Recording;

    beforeAll(async () => {
      const tips = { committed: upstream.release(tip - upstream.tip), proven: Math.min(tip, proven) };
      await gateway.waitFor(tips);
      if (isLast) await gateway.loseUpstream();
      calls = cases(chain, tips, sampling);
      recording = readRecording(name, tip);
    });

    it("the gateway gives every recorded answer", async () => {
      const { sent, differences } = await replay(grpcWeb(gateway.url), calls, recording);
      expect(differences, hint).toBe("");
      expect([...sent]).toEqual([...recording.keys()]);
    });

    if (!isLast) return;
    it.each(Object.entries(CONNECT_CLIENTS))(
      "and a sample of them through Connect's client for %s",
      async (_, open) => {
        const { sent, differences } = await replay(open(gateway.url), sample(calls, recording), recording);
        expect(differences, hint).toBe("");
        const methodsOf = (names: Iterable<string>) => new Set(Array.from(names, (each) => each.split(" ")[0]));
        expect(methodsOf(sent)).toEqual(methodsOf(recording.keys()));
      },
    );
  });
});
