import { readFile } from "node:fs/promises";
import { promisify } from "node:util";
import { gunzip } from "node:zlib";
import { reasonOf, UserError } from "#system";
import { type ChainBlock, parseChain } from "./chain.ts";

/** 316 blocks from a real sequencer: fees, a faucet, wallets and a counter contract. */
export const BUNDLED_CHAIN = new URL("../../chains/real.chain.gz", import.meta.url);

/** A chain is held in memory whole. `readFile` refuses larger files by itself. */
const MAX_CHAIN_BYTES = 2 ** 31 - 1;

/** Reads a chain file, plain or gzipped. */
export async function readChain(path: string | URL): Promise<ChainBlock[]> {
  try {
    const file = await readFile(path);
    const gzipped = file[0] === 0x1f && file[1] === 0x8b;
    const bytes = gzipped ? await promisify(gunzip)(file, { maxOutputLength: MAX_CHAIN_BYTES }) : file;
    return parseChain(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length));
  } catch (cause) {
    throw new UserError(`Cannot read ${path} as a chain file: ${reasonOf(cause)}.`, { cause });
  }
}
