// The chain as the auditor has verified it, which every other answer is held against.

import { lie, type Rpc } from "#client/internal";
import { equalBytes, type Word, wordToHex } from "#merkle/bytes";
import { Frontier, hashPeaks, type SealedTile, TILE_WIDTH } from "#merkle/mmr";
import {
  type BlockContext,
  protocolConfigCommitment,
  type VerifiedBlock,
  type VerifySignature,
  verifyBlock,
} from "#protocol/block";
import {
  chainCommitmentOf,
  commitmentOf,
  decodeProof,
  haveSameValidators,
  RS_BYTES,
  verifyProof,
} from "#protocol/downloads";
import type { BlockSubscriptionResponse } from "#protocol/messages";
import { required } from "#protocol/wire";
import { download, downloadTile, openTilesOf } from "./downloads.ts";

export interface AuditedBlock extends VerifiedBlock {
  /** r and s of each. */
  signatures: Uint8Array[];
  /** Of the MMR that has this block as its last leaf. */
  peaks: Word[];
  /** The tiles that it filled. */
  sealed: SealedTile[];
  isHandover: boolean;
}

/** Consecutive blocks of one header bundle: at least one. */
export type Window = readonly AuditedBlock[];

export class Walk {
  readonly #rpc: Rpc;
  readonly #verify: VerifySignature;
  #frontier = new Frontier();
  #parent: BlockContext["parent"];
  #config: Word | undefined;

  constructor(rpc: Rpc, verify: VerifySignature) {
    this.#rpc = rpc;
    this.#verify = verify;
  }

  get frontier(): Frontier {
    return this.#frontier;
  }

  /** The block that `accept` takes. */
  get next(): number {
    return this.#frontier.forest;
  }

  get isAtSeal(): boolean {
    return this.next % TILE_WIDTH === 0;
  }

  /** Skips the blocks before `from`. A proof file ties its header to genesis, and that header ties the open tiles. */
  async skipTo(from: number): Promise<void> {
    const rpc = this.#rpc;
    const file = await download(rpc, { kind: "blocks", leaves: from, blocks: [from - 1] });
    verifyProof(file, rpc.endpoint.genesis);
    const { header, parent } = decodeProof(file).anchor;
    const tiles = openTilesOf(from).map((tile) => (tile.width > 0 ? downloadTile(rpc, tile) : new Uint8Array()));
    const frontier = new Frontier(from, await Promise.all(tiles));
    if (!equalBytes(hashPeaks(from, frontier.peaks()), chainCommitmentOf(header))) {
      throw lie("the tiles before it do not hold the peaks that its header commits to");
    }
    this.#frontier = frontier;
    this.#parent = { header: parent, commitment: commitmentOf(parent) };
  }

  accept({ block, protocolConfig }: BlockSubscriptionResponse): AuditedBlock {
    const signed = required(block, "block");
    const parent = this.#parent;
    const config = protocolConfig
      ? protocolConfigCommitment(protocolConfig)
      : required(this.#config, "protocol_config");
    const verified = verifyBlock(signed, {
      parent,
      chainCommitment: hashPeaks(this.next, this.#frontier.peaks()),
      protocolConfigCommitment: config,
      verify: this.#verify,
    });
    const { header, commitment } = verified;
    const { genesis } = this.#rpc.endpoint;
    if (!parent && wordToHex(commitment) !== genesis) {
      throw lie(`its commitment is ${wordToHex(commitment)}, not the genesis ${genesis}`);
    }
    const sealed = this.#frontier.append(commitment);
    this.#parent = { header, commitment };
    this.#config = config;
    return {
      ...verified,
      signatures: signed.signatures.flatMap(({ signature }) => signature.value?.subarray(0, RS_BYTES) ?? []),
      peaks: this.#frontier.peaks(),
      sealed,
      isHandover: parent !== undefined && !haveSameValidators(header, parent.header),
    };
  }
}
