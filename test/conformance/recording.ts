// The real node's answers at one tip of one chain, a line each: the request's name, a tab, and the answer's digest.
import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import type { Answer } from "../reference/answer.ts";
import type { Call } from "../reference/grpc-web.ts";

/** From the name of a request to the digest of its answer. */
export type Recording = Map<string, string>;

const RECORDINGS = new URL("../fixtures/conformance/", import.meta.url);

const fileOf = (chain: string, tip: number) => new URL(`${chain}-${tip}.tsv`, RECORDINGS);
const hash = (value: unknown) => createHash("sha256").update(JSON.stringify(value)).digest("base64url");

/** Requests are drawn again from their seed, so a recording needs only to tell them apart. */
export const nameOf = (call: Call) => `${call.method} ${hash([call.request, call.accept, call.take]).slice(0, 8)}`;

/** A refusal is kept whole, and an answer as its size and 96 bits of its hash. */
export function digestOf(answer: Answer): string {
  if (answer.code || answer.fault) return JSON.stringify(answer);
  const items = answer.items ? `${answer.items.length} items, ` : "";
  return `${items}${JSON.stringify(answer).length} characters, ${hash(answer).slice(0, 16)}`;
}

export function readRecording(chain: string, tip: number): Recording {
  const lines = readFileSync(fileOf(chain, tip), "utf8").trimEnd().split(/\r?\n/);
  return new Map(lines.map((line) => line.split("\t") as [string, string]));
}

export function writeRecording(chain: string, tip: number, recording: Recording): void {
  mkdirSync(RECORDINGS, { recursive: true });
  writeFileSync(fileOf(chain, tip), Array.from(recording, ([name, digest]) => `${name}\t${digest}\n`).join(""));
}
