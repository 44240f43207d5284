// Sends the same seeded requests to a real node and to a gateway, and lists where they differ.
import { isDeepStrictEqual } from "node:util";
import type { ChainBlock } from "../support/chains.ts";
import { answerOf, followUps, gatewayAnswer } from "./answer.ts";
import { cases, type Sampling } from "./cases.ts";
import { type Call, grpcWeb } from "./grpc-web.ts";
import type { Message, Value } from "./protobuf.ts";
import { readTips } from "./tips.ts";

export interface ConformOptions extends Sampling {
  /** The chain that both follow. They may be short of its end, but must be level and at rest. */
  chain: readonly ChainBlock[];
  nodeUrl: string;
  gatewayUrl: string;
}

export interface Tally {
  passed: number;
  /** By method. `refusals` counts the requests that the node refused. */
  methods: Record<string, { same: number; differ: number; refusals: number }>;
  /** For each failure, the request and the first field that differs. */
  differences: string[];
}

const BRIEF_CHARACTERS = 400;

export async function conform({ chain, nodeUrl, gatewayUrl, ...sampling }: ConformOptions): Promise<Tally> {
  const [tips, gatewayTips] = await Promise.all([readTips(nodeUrl), readTips(gatewayUrl)]);
  if (!isDeepStrictEqual(tips, gatewayTips)) {
    throw new Error(`the gateway is at ${JSON.stringify(gatewayTips)} and the node at ${JSON.stringify(tips)}`);
  }
  const [node, gateway] = [grpcWeb(nodeUrl), grpcWeb(gatewayUrl)];
  const tally: Tally = { passed: 0, methods: {}, differences: [] };
  const queue = cases(chain, tips, sampling);
  for (const call of queue) {
    const [want, got] = await Promise.all([answerOf(node, call), gatewayAnswer(gateway, call)]);
    queue.push(...followUps(call, want));
    tally.methods[call.method] ??= { same: 0, differ: 0, refusals: 0 };
    const count = tally.methods[call.method];
    if (want.code) count.refusals++;
    if (isDeepStrictEqual(want, got)) {
      count.same++;
      tally.passed++;
    } else {
      count.differ++;
      tally.differences.push(`${describeCall(call)}\n  ${got.fault ?? firstDifference(want, got)}`);
    }
  }
  return tally;
}

export function describeCall({ method, request, accept }: Call): string {
  return `${method} ${brief(request)}${accept === undefined ? "" : ` with Accept: ${accept}`}`;
}

function firstDifference(want: Value, got: Value, path = ""): string {
  // A refusal and an answer have no field in common, and say more whole.
  if (typeof want === "object" && typeof got === "object" && "code" in want === "code" in got) {
    const [left, right] = [want as Message, got as Message];
    const key = Object.keys({ ...left, ...right }).find((key) => !isDeepStrictEqual(left[key], right[key]));
    if (key !== undefined) return firstDifference(left[key], right[key], `${path}.${key}`);
  }
  return `${path || "answer"}: node ${brief(want)}, gateway ${brief(got)}`;
}

function brief(value: Value): string {
  const text = String(JSON.stringify(value));
  return text.length > BRIEF_CHARACTERS ? `${text.slice(0, BRIEF_CHARACTERS)}…` : text;
}
