import { randomUUID } from "node:crypto";
import { createWriteStream } from "node:fs";
import { readFile, rename, rm } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import { createGzip, gunzip } from "node:zlib";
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

/**
 * Gzipped if the name ends in `.gz`. The file gets its name only once it is whole: a cut between two blocks would pass
 * for a shorter chain.
 */
export async function writeChain(
  frames: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  path: string,
): Promise<void> {
  const partial = `${path}.${randomUUID()}.partial`;
  try {
    if (path.endsWith(".gz")) await pipeline(frames, createGzip(), createWriteStream(partial));
    else await pipeline(frames, createWriteStream(partial));
    await rename(partial, path);
  } catch (error) {
    await rm(partial).catch(() => {});
    throw error instanceof UserError ? error : new UserError(`Cannot write ${path}: ${reasonOf(error)}.`);
  }
}
