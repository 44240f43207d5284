// From the bytes of a proof file and a genesis commitment to what the file proves. No I/O and no clock.
import { equalBytes, toHex, type Word, wordFromHex, wordToHex } from "#merkle/bytes";
import { verifyMulti, verifyRange } from "#merkle/range-proof";
import { emptyRoot, expandSparsePath, sparsePathRoot } from "#merkle/smt";
import { checkRoot } from "#merkle/tree";
import { accountIdToHex } from "../account/account-id.ts";
import { nobleSecp256k1 } from "../block/ecdsa-noble.ts";
import { validatorsOf } from "../block/validators.ts";
import type { BlockHeader } from "../gen/block_pb.ts";
import { readWord } from "../wire/fields.ts";
import { checking, ProofError } from "./errors.ts";
import {
  chainCommitmentOf,
  checkAncestor,
  checkValidators,
  commitmentOf,
  verifyHandovers,
  verifyLink,
} from "./handovers.ts";
import { idOf, isPublicNote, senderOf, tagOf } from "./note-entry.ts";
import { type ProvenPayment, verifyPayment } from "./payment.ts";
import { decodeProof, type NoteClaim, type ProofFile } from "./proof-file.ts";
import { blockNumOf } from "./signed-header.ts";

// Hashes, keys and IDs are `0x` hex throughout, so that a result is ready for a page or for JSON.

export interface ProvenBlock {
  blockNum: number;
  commitment: string;
}

export interface ProvenHeader extends ProvenBlock {
  /** Seconds since the epoch, as the block states it. */
  timestamp: number;
}

/** What a note's ID binds in the open. Its assets and its recipient stay behind `detailsCommitment`. */
export interface ProvenNote {
  id: string;
  /** Its leaf in the block's note tree. */
  index: number;
  sender: string;
  tag: number;
  isPublic: boolean;
  detailsCommitment: string;
  attachmentsCommitment: string;
}

export interface Anchored {
  genesis: string;
  /** The signed header that all else rests on. */
  anchor: ProvenHeader;
  /** The keys that signed it. */
  signers: string[];
  /** The blocks at which the file shows the validators changing on the way there. */
  handovers: number[];
}

export type Proven = Anchored &
  (
    | { kind: "range"; from: number; to: number; blocks: ProvenBlock[] }
    | { kind: "blocks"; blocks: ProvenBlock[] }
    | {
        kind: "note";
        note: ProvenNote;
        block: ProvenHeader;
        /** Only a payment receipt has it. */
        payment?: ProvenPayment;
      }
  );

/**
 * Throws a ProofError unless every byte of the file follows from `genesis`. What it returns holds on the chain that
 * `signers` signed. No file can show that they were still in office: compare `anchor` or `signers` with a source that
 * you trust if retired validators may have signed a fork.
 */
export function verifyProof(bytes: Uint8Array, genesis: Word | string): Proven {
  const trusted = typeof genesis === "string" ? wordFromHex(genesis) : genesis;
  const file = decodeProof(bytes);
  const { handovers, anchor, claim } = file;
  const inForce = verifyHandovers(handovers, trusted, nobleSecp256k1);
  verifyLink(anchor, inForce, nobleSecp256k1);
  const anchored: Anchored = {
    genesis: wordToHex(trusted),
    anchor: describeHeader(anchor.header),
    signers: validatorsOf(inForce).map((key) => `0x${toHex(key)}`),
    handovers: handovers.links.map(({ header }) => blockNumOf(header)),
  };
  if (claim.kind === "note") {
    const proven = { kind: claim.kind, ...anchored, ...verifyNote(file, claim) };
    if (!file.payment) return proven;
    const accountRoot = readWord(anchor.header.accountRoot, "account_root");
    return { ...proven, payment: verifyPayment(file.payment, claim.note.detailsCommitment, accountRoot) };
  }

  const root = chainCommitmentOf(anchor.header);
  checking("root-mismatch", `its blocks are not the ones that header ${claim.proof.forest} commits to`, () =>
    claim.kind === "range"
      ? verifyRange(root, claim.proof, claim.commitments)
      : verifyMulti(root, claim.proof, claim.commitments),
  );
  const blocks = claim.commitments.map((commitment, i) => ({
    blockNum: claim.kind === "range" ? claim.proof.from + i : claim.proof.leaves[i],
    commitment: wordToHex(commitment),
  }));
  if (claim.kind === "blocks") return { kind: "blocks", ...anchored, blocks };
  return { kind: "range", ...anchored, from: claim.proof.from, to: claim.proof.to, blocks };
}

function verifyNote({ handovers, anchor }: ProofFile, { note, path, block }: NoteClaim) {
  if (block) {
    checkAncestor(anchor.header, block.header, block.nodes);
    const before = handovers.links.findLast(({ header }) => blockNumOf(header) <= blockNumOf(block.header));
    checkValidators(block.header, before?.header ?? handovers.genesis);
  }
  const { header } = block ?? anchor;
  const id = idOf(note);
  checking("root-mismatch", `the note is not in block ${blockNumOf(header)}`, () =>
    checkRoot(readWord(header.noteRoot, "note_root"), sparsePathRoot(path, BigInt(note.index), id)),
  );
  const notEmpty = expandSparsePath(path).filter((sibling, height) => !equalBytes(sibling, emptyRoot(height)));
  if (notEmpty.length < path.siblings.length) {
    throw new ProofError("malformed", "the note's path spells out an empty subtree");
  }
  const proven: ProvenNote = {
    id: wordToHex(id),
    index: note.index,
    sender: accountIdToHex(senderOf(note)),
    tag: tagOf(note),
    isPublic: isPublicNote(note),
    detailsCommitment: wordToHex(note.detailsCommitment),
    attachmentsCommitment: wordToHex(note.attachmentsCommitment),
  };
  return { note: proven, block: describeHeader(header) };
}

function describeHeader(header: BlockHeader): ProvenHeader {
  return { blockNum: blockNumOf(header), commitment: wordToHex(commitmentOf(header)), timestamp: header.timestamp };
}
