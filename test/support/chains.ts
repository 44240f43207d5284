import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { gunzipSync } from "node:zlib";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { FrameReader } from "../../packages/protocol/src/frames.ts";

/** 316 blocks made by a real sequencer and real wallets. */
export const REAL_CHAIN = fileURLToPath(new URL("../../packages/cli/chains/real.chain.gz", import.meta.url));
/** Invented activity, with two changes of validators, a protocol upgrade and one very large account. */
export const EDGES_CHAIN = fileURLToPath(new URL("../fixtures/edges.chain.gz", import.meta.url));

export interface ChainBlock {
  /** An encoded SignedBlock, as the node sent it. */
  block: Uint8Array;
  /** The encoded ProtocolConfig in force. Blocks under one config share one array. */
  config: Uint8Array;
}

/** Reads a chain file, gzipped or not: the frames of a BlockSubscription from block 0. */
export function readChain(path: string): ChainBlock[] {
  const file = readFileSync(path);
  const reader = new FrameReader(2 ** 30);
  const frames = reader.push(new Uint8Array(path.endsWith(".gz") ? gunzipSync(file) : file));
  if (reader.pending > 0) throw new Error(`${path} ends inside a frame`);

  let config: Uint8Array | undefined;
  return frames.map(({ payload }, blockNum) => {
    let block: Uint8Array | undefined;
    for (const fields = new BinaryReader(payload); fields.pos < fields.len; ) {
      const [number, wireType] = fields.tag();
      if (number === 1) block = fields.bytes();
      else if (number === 3) config = fields.bytes();
      else fields.skip(wireType);
    }
    if (!block || !config) throw new Error(`${path} lacks block ${blockNum} or its protocol config`);
    return { block, config };
  });
}
