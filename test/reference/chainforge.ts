import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { parseChain } from "#local/replay";
import type { ChainBlock } from "../support/chains.ts";
import { pathOf } from "./programs.ts";

export interface ChainSpec {
  seed: number;
  blocks: number;
  /** The mean number of transactions in a block. */
  rate: number;
  /** See `Mode` in chainforge/src/chain.rs. */
  mode?: "edges" | "huge";
}

/** The chain file of a signed chain with invented activity, hashed by Miden's own crates. */
export async function forgeChainFile({ seed, blocks, rate, mode }: ChainSpec): Promise<Uint8Array> {
  const args = ["chain", seed, blocks, rate, ...(mode ? [mode] : [])].map(String);
  const { stdout } = await promisify(execFile)(pathOf("chainforge"), args, { encoding: "buffer", maxBuffer: 2 ** 31 });
  return stdout;
}

export const forgeChain = async (spec: ChainSpec): Promise<ChainBlock[]> => parseChain(await forgeChainFile(spec));
