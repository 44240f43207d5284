import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { gunzipSync } from "node:zlib";
import { type ChainBlock, parseChain } from "#local/replay";

export type { ChainBlock };

/** 316 blocks made by a real sequencer and real wallets. */
export const REAL_CHAIN = fileURLToPath(new URL("../../packages/local/chains/real.chain.gz", import.meta.url));
/** Invented activity, with two changes of validators, a protocol upgrade and one very large account. */
export const EDGES_CHAIN = fileURLToPath(new URL("../fixtures/edges.chain.gz", import.meta.url));

/** Reads a chain file at once, for tests that need its blocks while they are being collected. */
export function readChain(path: string): ChainBlock[] {
  const file = readFileSync(path);
  return parseChain(new Uint8Array(path.endsWith(".gz") ? gunzipSync(file) : file));
}
