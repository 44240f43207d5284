// Proof files made, and scans checked, the slow and obvious way, to hold the gateway's downloads against.
import { fromBinary } from "@bufbuild/protobuf";
import type { Word } from "#merkle/bytes";
import { merge } from "#merkle/hash";
import { Mmr } from "#merkle/mmr";
import { verifyRange } from "#merkle/range-proof";
import { buildSparseTree } from "#merkle/smt";
import { checkRoot } from "#merkle/tree";
import { headerCommitments } from "#protocol/block";
import {
  type Claim,
  chainCommitmentOf,
  encodeProof,
  type Handovers,
  idOf,
  type Link,
  type ScanBlock,
  type SignedHeader,
} from "#protocol/downloads";
import { type BlockHeader, SignedBlockSchema } from "#protocol/messages";
import { required } from "#protocol/wire";

export class TwinProver {
  readonly signed: SignedHeader[];
  readonly commitments: Word[];
  readonly mmr: Mmr;

  constructor(blocks: readonly { block: Uint8Array }[]) {
    this.signed = blocks.map(({ block }) => {
      const { header, signatures } = fromBinary(SignedBlockSchema, block);
      const rs = signatures.map(({ signature }) => required(signature.value, "signature").slice(0, 64));
      return { header: required(header, "header"), signatures: rs };
    });
    this.commitments = this.signed.map(({ header }) => headerCommitments(header).commitment);
    this.mmr = new Mmr(this.commitments);
  }

  link(previous: number, blockNum: number): Link {
    const ancestry = this.mmr.proveRange(previous, previous, blockNum).nodes;
    return { ...this.signed[blockNum], parent: this.signed[blockNum - 1].header, ancestry };
  }

  /** Lists whichever blocks it is told to, so a test can leave one out. */
  handovers(blocks: readonly number[]): Handovers {
    return { genesis: this.signed[0].header, links: blocks.map((block, i) => this.link(blocks[i - 1] ?? 0, block)) };
  }

  range(forest: number, from: number, to: number): Claim {
    const commitments = this.commitments.slice(from, to + 1);
    return { kind: "range", proof: this.mmr.proveRange(from, to, forest), commitments };
  }

  file(handovers: readonly number[], anchor: number, claim: Claim): Uint8Array {
    const link = this.link(handovers.at(-1) ?? 0, anchor);
    return encodeProof({ handovers: this.handovers(handovers), anchor: link, claim });
  }
}

/** Throws unless `blocks` run from `peaks` to the tip, itself included. Returns their notes' IDs. */
export function checkScan(peaks: readonly Word[], blocks: readonly ScanBlock[], tip: BlockHeader): Word[] {
  const commitments = blocks.map(({ sub, notes }) =>
    merge(sub, buildSparseTree(16, new Map(notes.map((note) => [note.index, idOf(note)]))).root),
  );
  checkRoot(headerCommitments(tip).commitment, commitments[commitments.length - 1]);
  const [from, forest] = [blocks[0].blockNum, blocks[blocks.length - 1].blockNum];
  if (from < forest) {
    verifyRange(chainCommitmentOf(tip), { forest, from, to: forest - 1, nodes: peaks }, commitments.slice(0, -1));
  }
  return blocks.flatMap(({ notes }) => notes.map(idOf));
}
