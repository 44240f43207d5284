// Header N names the signers of N + 1, so trust passes from a trusted header through each change of validators.

import { equalBytes, wordFromHex } from "#merkle/bytes";
import { nameSameValidators, nobleSecp256k1, verifySignatures } from "#protocol/block";
import {
  blockNumOf,
  commitmentOf,
  decodeHandovers,
  downloadPath,
  ProofError,
  verifyHandovers,
} from "#protocol/downloads";
import type { BlockHeader, Signature } from "#protocol/messages";
import { ProtocolError } from "#protocol/wire";
import { ClientError, lie } from "../errors.ts";
import { exchange } from "../rpc/http.ts";
import type { Rpc } from "../rpc/rpc.ts";
import type { Block, Chain } from "./chain.ts";

/**
 * Throws unless the tip is signed by validators that `anchor` leads to. Every header on the way is proven under the
 * tip's peaks, so a handover that was signed on another fork counts for nothing.
 */
export async function checkSigned(rpc: Rpc, chain: Chain, anchor: Block, signatures: Signature[]): Promise<void> {
  const { tip } = chain;
  if (tip.blockNum === anchor.blockNum || isSigned(tip, signatures, anchor)) return;

  let trusted = (await downloadHandovers(rpc, chain, anchor)) ?? anchor;
  let parent: Block | undefined;
  while (!isSigned(tip, signatures, trusted)) {
    parent ??= await chain.fetchBlock(rpc, tip.blockNum - 1);
    if (nameSameValidators(parent.header, trusted.header)) throw unsigned(tip, trusted);
    const handover = await findHandover(rpc, chain, trusted, parent);
    // No other call of a node gives the signatures of a block that is not its tip.
    const { block } = await rpc.call("getBlockByNumber", { blockNum: handover.blockNum });
    if (!isSigned(handover, block?.signatures ?? [], trusted)) throw unsigned(handover, trusted);
    trusted = handover;
  }
}

/**
 * A block that names other validators than `trusted` while its parent does not. Validators can return, so it need
 * not be the first; but any such block is one that the trusted keys must have signed, and that is all it takes.
 */
async function findHandover(rpc: Rpc, chain: Chain, trusted: Block, changed: Block): Promise<Block> {
  let [low, high] = [trusted, changed];
  while (high.blockNum - low.blockNum > 1) {
    const middle = await chain.fetchBlock(rpc, Math.floor((low.blockNum + high.blockNum) / 2));
    if (nameSameValidators(middle.header, trusted.header)) low = middle;
    else high = middle;
  }
  return high;
}

/** A gateway lists the handovers in one file. Without a good one, as from a plain node, the search decides. */
async function downloadHandovers(rpc: Rpc, chain: Chain, anchor: Block): Promise<Block | undefined> {
  const { genesis } = rpc.endpoint;
  const path = downloadPath(genesis, { kind: "handovers", blockNum: chain.tip.blockNum - 1 });
  let last: BlockHeader;
  try {
    const { body } = await exchange(rpc.endpoint, path, {}, rpc.signal);
    last = verifyHandovers(decodeHandovers(body), wordFromHex(genesis), nobleSecp256k1, anchor.header);
  } catch (error) {
    if (error instanceof ClientError || error instanceof ProofError) return undefined;
    throw error;
  }
  if (last === anchor.header || blockNumOf(last) >= chain.tip.blockNum) return undefined;
  // Each link descends from the one before, so the last ties them all to this chain.
  const block = await chain.fetchBlock(rpc, blockNumOf(last));
  if (!equalBytes(block.commitment, commitmentOf(last)))
    throw lie(`the handover in block ${block.blockNum} is of another fork`);
  return block;
}

function isSigned({ commitment }: Block, signatures: Signature[], trusted: Block): boolean {
  try {
    verifySignatures(commitment, signatures, trusted.header.validatorConfig, nobleSecp256k1);
    return true;
  } catch (error) {
    if (error instanceof ProtocolError) return false;
    throw error;
  }
}

const unsigned = (block: Block, trusted: Block) =>
  lie(`block ${block.blockNum} is not signed by the validators that block ${trusted.blockNum} names`);
