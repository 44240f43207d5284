import { setTimeout as sleep } from "node:timers/promises";
import type { Metadata } from "./grpc-web.ts";
import { fetch } from "./network.ts";

/** The part of `GET /healthz` that the command reads. */
export interface Health {
  ok: boolean;
  cause?: string;
  blockNum?: number;
  upstreamBlockNum?: number;
  /** In milliseconds since the epoch. */
  reportedAt?: number;
  fault?: { kind: string; message: string };
}

/** The part of `GET /v1/checkpoint` that the command reads. */
interface ServedTip {
  genesis: string;
  blockNum: number;
}

/** The message of the fault that a gateway on this machine reports while it has no room to write. */
export const DISK_FULL = "the disk that holds the data folder is full; following resumes once there is room";

const TIMEOUT_MS = 30_000;
const POLL_MS = 10;
/** The faults that the follower cannot outwait. */
const LASTING_FAULTS = ["other-chain", "invalid-block", "too-large", "upgrade-needed", "settings"];

export async function readHealth(url: string, headers: Metadata = {}, signal?: AbortSignal): Promise<Health> {
  return (await get(`${url}/healthz`, headers, signal)).json();
}

/** Undefined before the gateway's first block. */
export async function readCheckpoint(url: string, headers: Metadata = {}): Promise<ServedTip | undefined> {
  const response = await get(`${url}/v1/checkpoint`, headers);
  const text = await response.text();
  return response.ok ? JSON.parse(text) : undefined;
}

/** Resolves once the gateway serves `blockNum`. Rejects if it refuses a block or stops advancing. */
export async function waitForBlock(url: string, blockNum: number, headers: Metadata = {}): Promise<ServedTip> {
  let reached: number | undefined;
  let deadline = Date.now() + TIMEOUT_MS;
  for (let round = 0; ; round++) {
    const checkpoint = await readCheckpoint(url, headers);
    if (checkpoint && checkpoint.blockNum >= blockNum) return checkpoint;
    if (checkpoint?.blockNum !== reached) [reached, deadline] = [checkpoint?.blockNum, Date.now() + TIMEOUT_MS];
    const { fault } = await readHealth(url, headers);
    if ((fault && LASTING_FAULTS.includes(fault.kind)) || Date.now() > deadline) {
      throw new Error(`the gateway did not reach block ${blockNum}: ${fault?.message ?? "it stopped advancing"}`);
    }
    // Quick for one released block, and out of the way of a long catch-up.
    await sleep(POLL_MS * Math.min(round + 1, 10));
  }
}

function get(url: string, headers: Metadata, signal?: AbortSignal): Promise<Response> {
  const timeout = AbortSignal.timeout(TIMEOUT_MS);
  return fetch(url, { headers, signal: signal ? AbortSignal.any([signal, timeout]) : timeout });
}
