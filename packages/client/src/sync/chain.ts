// A verified tip, and the way from one to the next.

import { equalBytes, type Word, wordFromHex, wordToHex } from "#merkle/bytes";
import { PartialMmr, pathLength } from "#merkle/mmr";
import { headerCommitments, protocolConfigCommitment } from "#protocol/block";
import type { BlockHeader, MerklePath, ProtocolConfig } from "#protocol/messages";
import { expectWord, readWord, readWords, required } from "#protocol/wire";
import { ClientError, lie, proving } from "../errors.ts";
import { decode, encode } from "../rpc/codec.ts";
import type { Rpc } from "../rpc/rpc.ts";
import type { StoredChain } from "../state.ts";
import type { Checkpoint } from "../types.ts";
import { checkSigned } from "./validators.ts";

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

  async fetchBlock(rpc: Rpc, blockNum: number): Promise<Block> {
    if (blockNum === this.tip.blockNum) return this.tip;
    const { block, path } = await fetchHeader(rpc, blockNum);
    this.prove(block, path);
    return block;
  }
}

async function fetchHeader(rpc: Rpc, blockNum: number): Promise<{ block: Block; path: MerklePath | undefined }> {
  const { blockHeader, mmrPath } = await rpc.call("getBlockHeaderByNumber", { blockNum, includeMmrProof: true });
  if (!blockHeader) throw new ClientError("stale", `the server does not have block ${blockNum} yet`);
  const block = readBlock(blockHeader);
  if (block.blockNum !== blockNum) throw lie(`block ${blockNum} was asked for, not ${block.blockNum}`);
  return { block, path: mmrPath };
}

/** Verifies the server's tip, given the last verified one, if any, and the pinned block. `maxAge` is in seconds. */
export async function advance(
  rpc: Rpc,
  stored: StoredChain | undefined,
  pin: Checkpoint,
  maxAge: number,
): Promise<{ chain: Chain; config: Uint8Array; previous: Block | undefined }> {
  const previous = stored && Chain.restore(stored);
  const height = stored?.blockNum ?? 0;
  const answer = await rpc.call("syncChainMmr", { currentClientBlockHeight: height, finalityLevel: 1 });
  const tip = readBlock(answer.blockHeader);
  const floor = Math.max(height, pin.blockNum);
  if (tip.blockNum < floor) {
    throw new ClientError("stale", `the server's tip is block ${tip.blockNum}, below the trusted block ${floor}`);
  }
  const { blockFrom, blockTo } = required(answer.blockRange, "block_range");
  const { forest, updateData } = required(answer.mmrDelta, "mmr_delta");
  if (blockFrom !== height || blockTo !== tip.blockNum || Number(forest) !== blockTo) {
    throw lie(
      `a delta from block ${height} to ${tip.blockNum} was due, not ${blockFrom} to ${blockTo} (${forest} leaves)`,
    );
  }
  const pinned = stored?.pin === pin.commitment ? undefined : await fetchHeader(rpc, pin.blockNum);
  if (pinned && wordToHex(pinned.block.commitment) !== pin.commitment) {
    const found = wordToHex(pinned.block.commitment);
    throw new ClientError("wrong-chain", `the server's block ${pin.blockNum} is ${found}, not ${pin.commitment}`);
  }

  // The last trusted block goes under the new peaks by our own hand, so the new tip cannot but descend from it.
  const last = previous?.tip.commitment ?? wordFromHex(pin.genesis);
  const chain = new Chain(tip, previous?.mmr ?? PartialMmr.fromPeaks(0, []));
  if (tip.blockNum > height) chain.mmr.add(last, true);
  else if (!equalBytes(tip.commitment, last)) throw lie(`block ${height} is not the one that was verified before`);
  const delta = { forest: tip.blockNum, data: readWords(updateData, "mmr_delta.update_data") };
  const chainCommitment = readWord(tip.header.chainCommitment, "chain_commitment");
  proving(`block ${tip.blockNum} does not descend from block ${height}`, () => chain.mmr.apply(delta, chainCommitment));
  if (pinned) chain.prove(pinned.block, pinned.path);

  // The later of the two anchors names the fewest retired keys.
  const trusted = required(pinned && pin.blockNum >= height ? pinned.block : previous?.tip, "a trusted block");
  await checkSigned(rpc, chain, trusted, answer.blockSignatures);

  const age = Math.floor(Date.now() / 1000) - tip.header.timestamp;
  if (age > maxAge) {
    throw new ClientError(
      "stale",
      `the server's tip, block ${tip.blockNum}, is ${age} s old; the limit is ${maxAge} s`,
    );
  }

  const type = "protocol_config.ProtocolConfig";
  const config = required(
    answer.protocolConfig ?? (stored && decode<ProtocolConfig>(type, stored.config)),
    "protocol_config",
  );
  expectWord(
    tip.header.protocolConfigCommitment,
    "protocol_config_commitment",
    protocolConfigCommitment(config),
    "the config",
  );
  return { chain, config: encode<ProtocolConfig>(type, config), previous: previous?.tip };
}
