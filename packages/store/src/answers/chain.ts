// The answers about headers, blocks and block proofs. A parameter of bytes is a message as it was stored.

import type { Word } from "#merkle/bytes";
import { SIGNATURE_BYTES } from "#protocol/block";
import {
  BlockRangeSchema,
  BlockSubscriptionResponseSchema,
  GetBlockByNumberResponseSchema,
  GetBlockHeaderByNumberResponseSchema,
  MmrDeltaSchema,
  ProofSubscriptionResponseSchema,
  SignatureSchema,
  SignedBlockSchema,
  SyncChainMmrResponseSchema,
} from "#protocol/messages";
import type { HeaderEntry } from "../format/header-bundle.ts";
import { merklePath, words } from "./values.ts";
import { type FieldNumber, fixed32, nested, numbersOf, optional, type Piece, varint } from "./wire.ts";

const SIGNATURE = numbersOf(SignatureSchema);
const SIGNED_BLOCK = numbersOf(SignedBlockSchema);
const BLOCK_RANGE = numbersOf(BlockRangeSchema);
const MMR_DELTA = numbersOf(MmrDeltaSchema);
const HEADER_RESPONSE = numbersOf(GetBlockHeaderByNumberResponseSchema);
const BLOCK_RESPONSE = numbersOf(GetBlockByNumberResponseSchema);
const CHAIN_MMR_RESPONSE = numbersOf(SyncChainMmrResponseSchema);
const BLOCK_EVENT = numbersOf(BlockSubscriptionResponseSchema);
const PROOF_EVENT = numbersOf(ProofSubscriptionResponseSchema);

type SignedEntry = Pick<HeaderEntry, "header" | "signatures">;

/** A Signature field for each of the signatures that a header entry holds end to end. */
function signatureFields(number: FieldNumber, signatures: Uint8Array): Piece[] {
  const fields: Piece[] = [];
  for (let at = 0; at < signatures.length; at += SIGNATURE_BYTES) {
    fields.push(nested(number, [nested(SIGNATURE.ecdsaK256Keccak, [signatures.subarray(at, at + SIGNATURE_BYTES)])]));
  }
  return fields;
}

/** The SignedBlock of a block with an empty body, of which only the header entry is stored. */
export const emptySignedBlock = ({ header, signatures }: SignedEntry): Piece[] => [
  nested(SIGNED_BLOCK.header, [header]),
  nested(SIGNED_BLOCK.body, []),
  ...signatureFields(SIGNED_BLOCK.signatures, signatures),
];

export function getBlockHeaderResponse(answer: {
  header: Uint8Array;
  /** The header's path in the MMR of `chainLength` leaves. */
  proof?: { siblings: readonly Word[]; chainLength: number };
  protocolConfig?: Uint8Array;
}): Piece[] {
  const { header, proof, protocolConfig } = answer;
  const fields = [nested(HEADER_RESPONSE.blockHeader, [header])];
  if (proof) {
    fields.push(
      nested(HEADER_RESPONSE.mmrPath, merklePath(proof.siblings)),
      fixed32(HEADER_RESPONSE.chainLength, proof.chainLength),
    );
  }
  fields.push(optional(HEADER_RESPONSE.protocolConfig, protocolConfig));
  return fields;
}

export const getBlockResponse = (answer: { block: readonly Piece[]; proof?: Uint8Array }): Piece[] => [
  nested(BLOCK_RESPONSE.block, answer.block),
  optional(BLOCK_RESPONSE.proof, answer.proof),
];

export function syncChainMmrResponse(answer: {
  from: number;
  to: number;
  /** The nodes that lead to the MMR of `to` leaves. */
  delta: readonly Word[];
  /** Of block `to`. */
  entry: SignedEntry;
  protocolConfig?: Uint8Array;
}): Piece[] {
  const { from, to, delta, entry, protocolConfig } = answer;
  return [
    nested(CHAIN_MMR_RESPONSE.blockRange, [fixed32(BLOCK_RANGE.blockFrom, from), fixed32(BLOCK_RANGE.blockTo, to)]),
    nested(CHAIN_MMR_RESPONSE.mmrDelta, [varint(MMR_DELTA.forest, to), ...words(MMR_DELTA.updateData, delta)]),
    nested(CHAIN_MMR_RESPONSE.blockHeader, [entry.header]),
    ...signatureFields(CHAIN_MMR_RESPONSE.blockSignatures, entry.signatures),
    optional(CHAIN_MMR_RESPONSE.protocolConfig, protocolConfig),
  ];
}

export const blockSubscriptionResponse = (event: {
  block: readonly Piece[];
  tip: number;
  protocolConfig?: Uint8Array;
}): Piece[] => [
  nested(BLOCK_EVENT.block, event.block),
  fixed32(BLOCK_EVENT.committedChainTip, event.tip),
  optional(BLOCK_EVENT.protocolConfig, event.protocolConfig),
];

export const proofSubscriptionResponse = (event: {
  blockNum: number;
  proof: Uint8Array;
  provenTip: number;
}): Piece[] => [
  fixed32(PROOF_EVENT.blockNum, event.blockNum),
  nested(PROOF_EVENT.proof, [event.proof]),
  fixed32(PROOF_EVENT.provenChainTip, event.provenTip),
];
