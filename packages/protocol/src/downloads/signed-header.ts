// Headers in downloads. Protobuf has many spellings of one message, and this has one, of which the block's commitment
// binds every byte. What never varies is left out: the version is 1, and the quorum is all the keys.
//
//   header     = blockNum u32, timestamp u32, 7 Words, base fee u32, count u8, 33-byte keys, next
//   next       = 0 u32 | effectiveFrom u32, config Word
//   signatures = count u8, r and s of each. Nothing binds a signature's recovery byte, so it is left out too.

import type { Word } from "#merkle/bytes";
import { KEY_BYTES, validatorsOf } from "../block/validators.ts";
import type { BlockHeader } from "../gen/block_pb.ts";
import { readWord, required } from "../wire/fields.ts";
import { MAX_VALIDATORS } from "../wire/limits.ts";
import type { FileReader, FileWriter } from "./codec.ts";

export const RS_BYTES = 64;
export const MIN_HEADER_BYTES = 274;

export interface SignedHeader {
  header: BlockHeader;
  /** r and s by each of the parent's validators, in key order. */
  signatures: Uint8Array[];
}

export const blockNumOf = (header: BlockHeader): number => required(header.blockNum, "block_num").blockNum;

export function writeHeader(file: FileWriter, header: BlockHeader): void {
  const keys = validatorsOf(header);
  const words = [
    header.prevBlockCommitment,
    header.chainCommitment,
    header.accountRoot,
    header.nullifierRoot,
    header.noteRoot,
    header.txCommitment,
    header.protocolConfigCommitment,
  ];
  file.u32(blockNumOf(header)).u32(header.timestamp);
  file.all(words.map((word) => readWord(word, "header")));
  file.u32(required(header.feeParameters, "fee_parameters").verificationBaseFee);
  file.u8(keys.length).all(keys);
  const next = header.nextProtocolConfig;
  file.u32(next?.effectiveFrom?.blockNum ?? 0);
  if (next) file.bytes(readWord(next.protocolConfig, "next_protocol_config"));
}

// Messages are built as literals: `create` would bring their descriptors into the client's bundle.
export const wordMessage = (encoded: Word) => ({ $typeName: "primitives.Word", encoded }) as const;
export const numberMessage = (blockNum: number) => ({ $typeName: "blockchain.BlockNumber", blockNum }) as const;

export function readHeader(file: FileReader): BlockHeader {
  const blockNum = numberMessage(file.u32());
  const timestamp = file.u32();
  const [prev, chain, accounts, nullifiers, notes, transactions, config] = file.words(7).map(wordMessage);
  const verificationBaseFee = file.u32();
  const quorum = file.within(file.u8(), 1, MAX_VALIDATORS, "the number of validators");
  const keys = file.list(quorum, KEY_BYTES, () => {
    const key = { case: "ecdsaK256Keccak", value: file.bytes(KEY_BYTES) } as const;
    return { $typeName: "primitives.PublicKey", key } as const;
  });
  const header: BlockHeader = {
    $typeName: "blockchain.BlockHeader",
    version: 1,
    timestamp,
    blockNum,
    prevBlockCommitment: prev,
    chainCommitment: chain,
    accountRoot: accounts,
    nullifierRoot: nullifiers,
    noteRoot: notes,
    txCommitment: transactions,
    validatorConfig: { $typeName: "blockchain.ValidatorConfig", keys, quorum },
    feeParameters: { $typeName: "blockchain.FeeParameters", verificationBaseFee },
    protocolConfigCommitment: config,
  };
  const effectiveFrom = file.u32();
  if (effectiveFrom > 0) {
    header.nextProtocolConfig = {
      $typeName: "blockchain.NextProtocolConfig",
      effectiveFrom: numberMessage(effectiveFrom),
      protocolConfig: wordMessage(file.word()),
    };
  }
  return header;
}

export function writeSignedHeader(file: FileWriter, { header, signatures }: SignedHeader): void {
  writeHeader(file, header);
  file.u8(signatures.length).all(signatures);
}

export function readSignedHeader(file: FileReader): SignedHeader {
  const header = readHeader(file);
  const count = file.within(file.u8(), 0, MAX_VALIDATORS, "the number of signatures");
  return { header, signatures: file.list(count, RS_BYTES, () => file.bytes(RS_BYTES)) };
}
