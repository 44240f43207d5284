// A tip, and the proofs that tie earlier blocks to it.

import { equalBytes, type Word } from "#merkle/bytes";
import { type MmrNode, PartialMmr, pathLength, peakNodes } from "#merkle/mmr";
import { rangeProofNodes } from "#merkle/range-proof";
import { headerCommitments } from "#protocol/block";
import type { BlockHeader, MerklePath } from "#protocol/messages";
import { readWords, required } from "#protocol/wire";
import { ClientError, lie, proving } from "../errors.ts";
import { decode, encode } from "../rpc/codec.ts";
import type { Rpc } from "../rpc/rpc.ts";
import type { StoredChain } from "../state.ts";

export interface Block {
  blockNum: number;
  commitment: Word;
  header: BlockHeader;
}

export function readBlock(message: BlockHeader | undefined): Block {
  const header = required(message, "block_header");
  const { commitment } = headerCommitments(header, "block_header");
  return { blockNum: required(header.blockNum, "block_num").blockNum, commitment, header };
}

export const encodeHeader = (header: BlockHeader) => encode<BlockHeader>("blockchain.BlockHeader", header);
export const decodeHeader = (bytes: Uint8Array) => decode<BlockHeader>("blockchain.BlockHeader", bytes);

/** A tip and the MMR of the blocks before it. Every other header that the client relies on passes through `prove`. */
export class Chain {
  readonly tip: Block;
  readonly mmr: PartialMmr;

  constructor(tip: Block, mmr: PartialMmr) {
    this.tip = tip;
    this.mmr = mmr;
  }

  static restore({ header, mmr }: StoredChain): Chain {
    return new Chain(readBlock(decodeHeader(header)), PartialMmr.fromBytes(mmr));
  }

  /** Checks that a block is on this chain, and tracks it. The path may be for a longer chain: it only grows upward. */
  prove({ blockNum, commitment }: Block, path: MerklePath | undefined): void {
    const what = `the header of block ${blockNum} is not on the chain`;
    if (blockNum === this.tip.blockNum) {
      if (!equalBytes(commitment, this.tip.commitment)) throw lie(what);
      return;
    }
    proving(what, () => {
      const siblings = required(path, "mmr_path").siblings.slice(0, pathLength(blockNum, this.mmr.forest));
      this.mmr.track(blockNum, commitment, readWords(siblings, "mmr_path"));
    });
  }

  /**
   * The nodes that should prove block `ancestor` under the chain commitment of block `blockNum`, which covers a prefix
   * of this MMR. Both blocks must be tracked: each node is then on one of their two paths, or is a peak.
   */
  ancestry(ancestor: number, blockNum: number): Word[] {
    return this.nodesAt(rangeProofNodes(blockNum, ancestor, ancestor));
  }

  /** Each must be a peak, or on the path of a tracked block. */
  nodesAt(nodes: MmrNode[]): Word[] {
    const { mmr } = this;
    const peaks = mmr.peaks();
    const known = [...mmr.nodes(), ...peakNodes(mmr.forest).map((node, i): [MmrNode, Word] => [node, peaks[i]])];
    return nodes.map(({ height, index }) =>
      required(known.find(([node]) => node.height === height && node.index === index)?.[1], "mmr_path"),
    );
  }

  async fetchBlock(rpc: Rpc, blockNum: number): Promise<Block> {
    if (blockNum === this.tip.blockNum) return this.tip;
    const { block, path } = await fetchHeader(rpc, blockNum);
    this.prove(block, path);
    return block;
  }
}

/** The header is not yet proven. */
export async function fetchHeader(rpc: Rpc, blockNum: number): Promise<{ block: Block; path: MerklePath | undefined }> {
  const { blockHeader, mmrPath } = await rpc.call("getBlockHeaderByNumber", { blockNum, includeMmrProof: true });
  if (!blockHeader) throw new ClientError("stale", `the server does not have block ${blockNum} yet`);
  const block = readBlock(blockHeader);
  if (block.blockNum !== blockNum) throw lie(`block ${blockNum} was asked for, not ${block.blockNum}`);
  return { block, path: mmrPath };
}
