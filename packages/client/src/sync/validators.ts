// Header N names the validators who sign block N + 1. So trust passes from a trusted header through each handover,
// which is a block that names other validators than its parent does.
//
// Until the tip's signatures are checked, its MMR proves nothing: a forger can put blocks of any chains in it. It only
// helps to find the handovers. `verifyLink`, which also checks proof files, decides whether each one counts: it must
// be signed by the validators in force, and have the last trusted block under its own chain commitment.

import { nameSameValidators, nobleSecp256k1, verifySignatures } from "#protocol/block";
import {
  blockNumOf,
  decodeHandovers,
  downloadPath,
  type Link,
  ProofError,
  RS_BYTES,
  verifyLink,
} from "#protocol/downloads";
import type { Signature } from "#protocol/messages";
import { ProtocolError, required } from "#protocol/wire";
import { ClientError, lie } from "../errors.ts";
import { exchange } from "../rpc/http.ts";
import type { Rpc } from "../rpc/rpc.ts";
import { type Block, type Chain, fetchHeader, readBlock } from "./chain.ts";

/** Throws unless the tip is signed by validators that `start` leads to. `chain` must track `start`. */
export async function checkSigned(rpc: Rpc, chain: Chain, start: Block, signatures: Signature[]): Promise<void> {
  const { tip } = chain;
  if (tip.blockNum === start.blockNum || isSigned(tip, signatures, start)) return;

  let trusted = await followListedHandovers(rpc, chain, start);
  let tipParent: Block | undefined;
  while (!isSigned(tip, signatures, trusted)) {
    tipParent ??= await chain.fetchBlock(rpc, tip.blockNum - 1);
    if (nameSameValidators(tipParent.header, trusted.header)) throw unsigned(tip, trusted);
    const [parent, handover] = await findHandover(rpc, chain, trusted, tipParent);
    // No other call of a node gives the signatures of a block that is not its tip.
    const { block } = await rpc.call("getBlockByNumber", { blockNum: handover.blockNum });
    const link: Link = {
      parent: parent.header,
      header: handover.header,
      signatures: required(block, "block").signatures.map(({ signature }) =>
        required(signature.value, "signatures").subarray(0, RS_BYTES),
      ),
      ancestry: chain.ancestry(trusted.blockNum, handover.blockNum),
    };
    verifyLink(link, trusted.header, nobleSecp256k1);
    trusted = handover;
  }
}

/**
 * Finds a block that names other validators than `trusted` while its parent does not, by binary search. Validators can
 * return, so it need not be the first such block. Any will do, since the trusted keys must have signed each of them.
 */
async function findHandover(
  rpc: Rpc,
  chain: Chain,
  trusted: Block,
  changed: Block,
): Promise<[parent: Block, handover: Block]> {
  let [low, high] = [trusted, changed];
  while (high.blockNum - low.blockNum > 1) {
    const middle = await chain.fetchBlock(rpc, Math.floor((low.blockNum + high.blockNum) / 2));
    if (nameSameValidators(middle.header, trusted.header)) low = middle;
    else high = middle;
  }
  return [low, high];
}

/**
 * A gateway lists the handovers in one file, which saves the search. Returns the last of them, or `start` if there is
 * no good file, as on a plain node.
 */
async function followListedHandovers(rpc: Rpc, chain: Chain, start: Block): Promise<Block> {
  const last = chain.tip.blockNum - 1;
  const path = downloadPath(rpc.endpoint.genesis, { kind: "handovers", blockNum: last });
  let trusted = start;
  try {
    const { links } = decodeHandovers((await exchange(rpc.endpoint, path, {}, rpc.signal)).body);
    for (const [i, link] of links.entries()) {
      const blockNum = blockNumOf(link.header);
      if (blockNum <= trusted.blockNum || blockNum > last) continue;
      // The file shows that a link descends from the link before it. Our own block may lie between those two.
      let { ancestry } = link;
      if (trusted.blockNum !== (i === 0 ? 0 : blockNumOf(links[i - 1].header))) {
        await chain.fetchBlock(rpc, blockNum);
        ancestry = chain.ancestry(trusted.blockNum, blockNum);
      }
      verifyLink({ ...link, ancestry }, trusted.header, nobleSecp256k1);
      trusted = readBlock(link.header);
    }
  } catch (error) {
    if (error instanceof ClientError || error instanceof ProofError) return start;
    throw error;
  }
  // The tip in turn must descend from the last handover.
  if (trusted !== start) chain.prove(trusted, (await fetchHeader(rpc, trusted.blockNum)).path);
  return trusted;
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
