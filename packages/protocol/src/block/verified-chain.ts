import type { Word } from "#merkle/bytes";
import { Frontier, hashPeaks, type SealedTile } from "#merkle/mmr";
import type { SignedBlock } from "../gen/block_pb.ts";
import type { VerifySignature } from "./signatures.ts";
import { nameSameValidators } from "./validators.ts";
import { type BlockContext, type VerifiedBlock, verifyBlock } from "./verify-block.ts";

export interface AppendedBlock extends VerifiedBlock {
  /** What it was verified against. */
  context: BlockContext;
  /** It names other validators than its parent does. Genesis has no parent, and is no handover. */
  isHandover: boolean;
  /** The tiles of the MMR that it filled. */
  sealed: SealedTile[];
}

/** The end of a chain that has been verified block by block. It keeps only what it takes to verify the next block. */
export class VerifiedChain {
  /** The MMR over all the blocks so far. Only `append` may add to it. */
  readonly frontier: Frontier;
  readonly #verify: VerifySignature;
  #tip: BlockContext["parent"];

  /** It goes on from `trusted`. Without that it takes any genesis, whose commitment the caller has to check. */
  constructor(verify: VerifySignature, trusted?: { frontier: Frontier; tip: BlockContext["parent"] }) {
    this.#verify = verify;
    this.frontier = trusted?.frontier ?? new Frontier();
    this.#tip = trusted?.tip;
  }

  /** The last block, if there is one. */
  get tip(): BlockContext["parent"] {
    return this.#tip;
  }

  get nextBlockNum(): number {
    return this.frontier.forest;
  }

  /** Throws a BlockError, and changes nothing, unless `block` comes next and names this protocol config. */
  append(block: SignedBlock, protocolConfigCommitment: Word): AppendedBlock {
    const parent = this.#tip;
    const chainCommitment = hashPeaks(this.nextBlockNum, this.frontier.peaks());
    const context = { parent, chainCommitment, protocolConfigCommitment, verify: this.#verify };
    const verified = verifyBlock(block, context);
    const { header, commitment } = verified;
    this.#tip = { header, commitment };
    return Object.assign(verified, {
      context,
      isHandover: parent !== undefined && !nameSameValidators(header, parent.header),
      sealed: this.frontier.append(commitment),
    });
  }
}
