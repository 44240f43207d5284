// A block's commitment, which is the hash of its header and serves as the block's identity. The source is
// `block/header.rs` in the crate miden-protocol.

import { type Word, wordOf, ZERO_WORD } from "#merkle/bytes";
import { hashWords, merge } from "#merkle/hash";
import type { BlockHeader, NextProtocolConfig } from "../gen/block_pb.ts";
import { ProtocolError } from "../wire/errors.ts";
import { checkVersion, readWord, required } from "../wire/fields.ts";
import { validatorsCommitment } from "./validators.ts";

export interface HeaderCommitments {
  /** Miden's sub-commitment: the hash of every field but the note root. Hashed with that, it gives `commitment`. */
  sub: Word;
  /** What validators sign, and the block's leaf in the chain's MMR. */
  commitment: Word;
}

/** Throws a ProtocolError if any field of the header is missing or malformed. */
export function headerCommitments(header: BlockHeader | undefined, path = "header"): HeaderCommitments {
  const fields = required(header, path);
  const sub = hashWords(subWords(fields, path));
  return { sub, commitment: merge(sub, readWord(fields.noteRoot, `${path}.note_root`)) };
}

/** The Words that the sub-commitment hashes, in order. */
export function subWords(fields: BlockHeader, path: string): Word[] {
  checkVersion(fields.version, `${path}.version`);
  return [
    wordOf(fields.version, required(fields.blockNum, `${path}.block_num`).blockNum, fields.timestamp, 0),
    readWord(fields.prevBlockCommitment, `${path}.prev_block_commitment`),
    readWord(fields.chainCommitment, `${path}.chain_commitment`),
    readWord(fields.accountRoot, `${path}.account_root`),
    readWord(fields.nullifierRoot, `${path}.nullifier_root`),
    readWord(fields.txCommitment, `${path}.tx_commitment`),
    readWord(fields.protocolConfigCommitment, `${path}.protocol_config_commitment`),
    validatorsCommitment(fields.validatorConfig, `${path}.validator_config`),
    nextConfigCommitment(fields.nextProtocolConfig, `${path}.next_protocol_config`),
    wordOf(required(fields.feeParameters, `${path}.fee_parameters`).verificationBaseFee, 0, 0, 0),
  ];
}

function nextConfigCommitment(next: NextProtocolConfig | undefined, path: string): Word {
  if (next === undefined) return ZERO_WORD;
  const { blockNum } = required(next.effectiveFrom, `${path}.effective_from`);
  if (blockNum === 0) throw new ProtocolError(`${path}.effective_from`, "cannot be the genesis block");
  return merge(wordOf(blockNum, 0, 0, 0), readWord(next.protocolConfig, `${path}.protocol_config`));
}
