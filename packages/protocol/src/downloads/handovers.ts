// How trust gets from genesis to a later header: by a link for each change of validators on the way.
//
//   handovers = genesis header, count u16, links
//   link      = parent header, header, signatures, the range proof of the previous link's block under this header
//
// A signature names no chain, and two chains can share validators, so each link proves that it descends from the one
// before. Its parent shows whose signatures the chain itself asks for, which gives away a handover that was left out.

import { concat, equalBytes, type Word, wordToHex } from "#merkle/bytes";
import { rangeProofNodes, verifyRange } from "#merkle/range-proof";
import { headerCommitments } from "../block/header.ts";
import { type VerifySignature, verifySignatures } from "../block/signatures.ts";
import { nameSameValidators } from "../block/validators.ts";
import type { BlockHeader } from "../gen/block_pb.ts";
import type { Signature } from "../gen/primitives_pb.ts";
import { expectWord, readWord } from "../wire/fields.ts";
import { FileReader, FileWriter } from "./codec.ts";
import { checking, ProofError } from "./errors.ts";
import {
  blockNumOf,
  MIN_HEADER_BYTES,
  readHeader,
  readSignedHeader,
  type SignedHeader,
  writeHeader,
  writeSignedHeader,
} from "./signed-header.ts";

/** Bounds a file at about 3.4 MB, and its verification at five times as many signatures. */
export const MAX_HANDOVERS = 1024;

export interface Link extends SignedHeader {
  parent: BlockHeader;
  /** The nodes that prove the previous link's block, or genesis, under `header`. */
  ancestry: readonly Word[];
}

export interface Handovers {
  genesis: BlockHeader;
  /** Each header that names other validators than its parent does, in chain order. */
  links: readonly Link[];
}

export const lastHeaderOf = ({ genesis, links }: Handovers): BlockHeader => links.at(-1)?.header ?? genesis;

export function encodeHandovers(handovers: Handovers): Uint8Array<ArrayBuffer> {
  const file = new FileWriter("handovers");
  writeHandovers(file, handovers);
  return file.finish();
}

export function decodeHandovers(bytes: Uint8Array): Handovers {
  const file = new FileReader(bytes, "handovers");
  return file.end(readHandovers(file));
}

export function writeHandovers(file: FileWriter, { genesis, links }: Handovers): void {
  writeHeader(file, genesis);
  file.u16(links.length);
  for (const link of links) writeLink(file, link);
}

export function readHandovers(file: FileReader): Handovers {
  const genesis = readHeader(file);
  file.within(blockNumOf(genesis), 0, 0, "the number of the genesis block");
  const count = file.within(file.u16(), 0, MAX_HANDOVERS, "the number of handovers");
  let previous = genesis;
  const links = file.list(count, 2 * MIN_HEADER_BYTES, () => {
    const link = readLink(file, previous);
    previous = link.header;
    return link;
  });
  return { genesis, links };
}

export function writeLink(file: FileWriter, link: Link): void {
  writeHeader(file, link.parent);
  writeSignedHeader(file, link);
  file.all(link.ancestry);
}

export function readLink(file: FileReader, previous: BlockHeader): Link {
  const parent = readHeader(file);
  const signed = readSignedHeader(file);
  const [earlier, blockNum] = [blockNumOf(previous), blockNumOf(signed.header)];
  if (blockNum <= earlier) throw file.malformed(`header ${blockNum} follows header ${earlier}`);
  file.within(blockNumOf(parent), blockNum - 1, blockNum - 1, "the number of a header's parent");
  return { ...signed, parent, ancestry: file.words(rangeProofNodes(blockNum, earlier, earlier).length) };
}

/**
 * Returns the header that names the validators in force after the last handover.
 *
 * No list can show that it is whole: validators who have handed over can still sign a fork on which they never did.
 */
export function verifyHandovers(handovers: Handovers, genesis: Word, verify: VerifySignature): BlockHeader {
  const found = commitmentOf(handovers.genesis);
  if (!equalBytes(found, genesis)) {
    throw new ProofError("other-chain", `it starts from genesis ${wordToHex(found)}, not ${wordToHex(genesis)}`);
  }
  let previous = handovers.genesis;
  for (const link of handovers.links) {
    const blockNum = blockNumOf(link.header);
    if (haveSameValidators(link.header, link.parent)) {
      throw new ProofError("handover", `block ${blockNum} is listed as a handover, but changes no validator`);
    }
    verifyLink(link, previous, verify);
    previous = link.header;
  }
  return previous;
}

/**
 * The one rule by which trust moves on, for proof files and for the client: the link's header must have the trusted
 * header `previous` under its own chain commitment, and be signed by the validators that `previous` names.
 */
export function verifyLink(link: Link, previous: BlockHeader, verify: VerifySignature): void {
  checkDescent(link, previous);
  checkSigned(link, previous, verify);
}

/** Throws unless `header` names the validators that `inForce`, the last known handover up to it, does. */
export function checkValidators(header: BlockHeader, inForce: BlockHeader): void {
  if (haveSameValidators(header, inForce)) return;
  const [blockNum, since] = [blockNumOf(header), blockNumOf(inForce)];
  throw new ProofError("handover", `a change of validators between blocks ${since} and ${blockNum} is left out`);
}

export function commitmentOf(header: BlockHeader): Word {
  return checking("malformed", `header ${blockNumOf(header)} is invalid`, () => headerCommitments(header).commitment);
}

export const chainCommitmentOf = (header: BlockHeader): Word => readWord(header.chainCommitment, "chain_commitment");

/** Throws unless `nodes` prove `ancestor` under the chain commitment of `header`. */
export function checkAncestor(header: BlockHeader, ancestor: BlockHeader, nodes: readonly Word[]): void {
  const [forest, leaf] = [blockNumOf(header), blockNumOf(ancestor)];
  checking("root-mismatch", `header ${forest} does not descend from this block ${leaf}`, () =>
    verifyRange(chainCommitmentOf(header), { forest, from: leaf, to: leaf, nodes }, [commitmentOf(ancestor)]),
  );
}

function checkDescent({ parent, header, ancestry }: Link, previous: BlockHeader): void {
  checking("root-mismatch", `header ${blockNumOf(header)} has another parent`, () =>
    expectWord(header.prevBlockCommitment, "prev_block_commitment", commitmentOf(parent), "the header before it"),
  );
  checkAncestor(header, previous, ancestry);
}

function checkSigned({ parent, header, signatures }: Link, inForce: BlockHeader, verify: VerifySignature): void {
  checkValidators(parent, inForce);
  checking("signature", `header ${blockNumOf(header)} is not signed by the validators in force`, () =>
    verifySignatures(commitmentOf(header), signatures.map(wireSignature), inForce.validatorConfig, verify),
  );
}

/** Verification ignores the recovery byte, so any will do. */
function wireSignature(rs: Uint8Array): Signature {
  const value = concat([rs, Uint8Array.of(0)]);
  return { $typeName: "primitives.Signature", signature: { case: "ecdsaK256Keccak", value } };
}

export function haveSameValidators(a: BlockHeader, b: BlockHeader): boolean {
  return checking("malformed", "a header is invalid", () => nameSameValidators(a, b));
}
