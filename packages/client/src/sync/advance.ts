// From the last trusted block to the server's tip.

import { equalBytes, wordFromHex, wordToHex } from "#merkle/bytes";
import { PartialMmr } from "#merkle/mmr";
import { protocolConfigCommitment } from "#protocol/block";
import type { ProtocolConfig } from "#protocol/messages";
import { expectWord, readWord, readWords, required } from "#protocol/wire";
import { ClientError, lie, proving } from "../errors.ts";
import { decode, encode } from "../rpc/codec.ts";
import type { Rpc } from "../rpc/rpc.ts";
import type { StoredChain } from "../state.ts";
import type { Checkpoint } from "../types.ts";
import { type Block, Chain, encodeHeader, fetchHeader, readBlock } from "./chain.ts";
import type { Source } from "./source.ts";
import { checkSigned } from "./validators.ts";

/** What the next sync starts from. */
export const storedChainOf = ({ tip, mmr }: Chain, config: Uint8Array, pin: Checkpoint): StoredChain => ({
  blockNum: tip.blockNum,
  commitment: wordToHex(tip.commitment),
  header: encodeHeader(tip.header),
  config,
  mmr: mmr.toBytes(),
  pin: pin.commitment,
});

/** Verifies the server's tip, given the last verified one, if any, and the pinned block. `maxAge` is in seconds. */
export async function advance(
  rpc: Rpc,
  source: Source,
  stored: StoredChain | undefined,
  pin: Checkpoint,
  maxAge: number,
): Promise<{ chain: Chain; config: Uint8Array; previous: Block | undefined }> {
  const previous = stored && Chain.restore(stored);
  const height = stored?.blockNum ?? 0;
  const answer = await source.tip(height);
  const tip = readBlock(answer.blockHeader);
  const floor = Math.max(height, pin.blockNum);
  if (tip.blockNum < floor) {
    throw new ClientError("stale", `the server's tip is block ${tip.blockNum}, below the trusted block ${floor}`);
  }
  if (tip.blockNum < rpc.claimedTip) {
    throw new ClientError("stale", `the server's tip went back from block ${rpc.claimedTip} to ${tip.blockNum}`);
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

  // The client adds its last trusted block to the MMR itself. If the delta then leads to the tip's chain commitment,
  // the tip descends from that block.
  const last = previous?.tip.commitment ?? wordFromHex(pin.genesis);
  const chain = new Chain(tip, previous?.mmr ?? PartialMmr.fromPeaks(0, []));
  if (tip.blockNum > height) chain.mmr.add(last, true);
  else if (!equalBytes(tip.commitment, last)) throw lie(`block ${height} is not the one that was verified before`);
  const delta = { forest: tip.blockNum, data: readWords(updateData, "mmr_delta.update_data") };
  const chainCommitment = readWord(tip.header.chainCommitment, "chain_commitment");
  proving(`block ${tip.blockNum} does not descend from block ${height}`, () => chain.mmr.apply(delta, chainCommitment));
  if (pinned) chain.prove(pinned.block, pinned.path);

  // Trust starts from the later of the two blocks, so that validators who retired before it have no say.
  const trusted = required(pinned && pin.blockNum >= height ? pinned.block : previous?.tip, "a trusted block");
  await checkSigned(rpc, chain, trusted, answer.blockSignatures);

  const age = Math.floor(Date.now() / 1000) - tip.header.timestamp;
  if (age > maxAge) {
    throw new ClientError(
      "stale",
      `the server's tip, block ${tip.blockNum}, is ${age} s old; the limit is ${maxAge} s. The server may be behind, or this machine's clock may be wrong`,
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
