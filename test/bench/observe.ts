// What a caller sees of a gateway as it catches up and follows. These need only its URL and its upstream's.
import { setTimeout as sleep } from "node:timers/promises";
import { create, type DescMethod, fromBinary, toBinary } from "@bufbuild/protobuf";
import { NodeService } from "#protocol/messages";
import { callUnary } from "#shared";

const { status, syncNotes } = NodeService.method;
const EVERY_MS = 25;
const CATCH_UP_LIMIT_MS = 900_000;

const call = (url: string, method: DescMethod, message: Uint8Array) =>
  callUnary({ url, token: undefined, fetch }, method, message, 10_000);

export const tipOf = async (url: string): Promise<number> =>
  fromBinary(status.output, await call(url, status, new Uint8Array())).chainTip;

/** The seconds from now until the gateway serves block `last`, and until it serves the proof of block `lastProven`. */
export async function catchUp(url: string, last: number, lastProven = last): Promise<[blocks: number, proofs: number]> {
  const start = performance.now();
  let blocks: number | undefined;
  for (let ms = 0; ms < CATCH_UP_LIMIT_MS; await sleep(100)) {
    const health: { blockNum?: number; provenBlockNum?: number } = await (await fetch(`${url}/healthz`)).json();
    ms = performance.now() - start;
    if ((health.blockNum ?? -1) >= last) blocks ??= ms / 1000;
    if (blocks !== undefined && (health.provenBlockNum ?? 0) >= lastProven) return [blocks, ms / 1000];
  }
  throw new Error(`the gateway did not reach block ${last} with its proofs`);
}

/** For each of the upstream's next `count` blocks, the milliseconds until the gateway's Status names it too. */
export async function blockDelays(url: string, upstream: string, count: number): Promise<number[]> {
  const first = (await tipOf(upstream)) + 1;
  const arrivals = async (server: string) => {
    const times: number[] = [];
    for (; times.length < count; await sleep(EVERY_MS)) {
      const tip = await tipOf(server).catch(() => -1);
      while (times.length < count && first + times.length <= tip) times.push(performance.now());
    }
    return times;
  };
  const [made, served] = await Promise.all([arrivals(upstream), arrivals(url)]);
  return served.map((time, i) => time - made[i]);
}

/**
 * Polls for the notes of the last three blocks, at a steady rate whatever the answers take, and gives the milliseconds
 * of each poll, or undefined if it failed. Like a wallet, it asks up to the tip that the last answer named.
 */
export async function pollTimes(url: string, knownTip: number, seconds: number): Promise<(number | undefined)[]> {
  let tip = knownTip;
  async function poll(): Promise<number> {
    const request = create(syncNotes.input, { blockRange: { blockFrom: tip - 2, blockTo: tip }, noteTags: [1] });
    const start = performance.now();
    const answer = await call(url, syncNotes, toBinary(syncNotes.input, request));
    tip = Math.max(tip, fromBinary(syncNotes.output, answer).paginationInfo?.chainTip ?? 0);
    return performance.now() - start;
  }
  const polls: Promise<number | undefined>[] = [];
  for (const end = Date.now() + 1000 * seconds; Date.now() < end; await sleep(EVERY_MS)) {
    polls.push(poll().catch(() => undefined));
  }
  return Promise.all(polls);
}
