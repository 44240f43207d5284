// Fields that hold the small messages that many answers share.

import type { Word } from "#merkle/bytes";
import type { SparsePath } from "#merkle/smt";
import type { AccountId } from "#protocol/account";
import {
  AccountIdSchema,
  AccountIdV1Schema,
  BlockNumberSchema,
  FeltSchema,
  MerklePathSchema,
  NoteIdSchema,
  SparseMerklePathSchema,
  WordSchema,
} from "#protocol/messages";
import { type FieldNumber, fixed32, fixed64, nested, numbersOf, type Piece } from "./wire.ts";

const WORD = numbersOf(WordSchema);
const FELT = numbersOf(FeltSchema);
const ACCOUNT_ID = numbersOf(AccountIdSchema);
const ACCOUNT_ID_V1 = numbersOf(AccountIdV1Schema);
const NOTE_ID = numbersOf(NoteIdSchema);
const BLOCK_NUMBER = numbersOf(BlockNumberSchema);
const MERKLE_PATH = numbersOf(MerklePathSchema);
const SPARSE_PATH = numbersOf(SparseMerklePathSchema);

export const word = (number: FieldNumber, value: Word): Piece => nested(number, [nested(WORD.encoded, [value])]);

export const words = (number: FieldNumber, values: readonly Word[]): Piece[] =>
  values.map((value) => word(number, value));

const felt = (number: FieldNumber, value: bigint): Piece => nested(number, [fixed64(FELT.value, value)]);

export const accountId = (number: FieldNumber, { prefix, suffix }: AccountId): Piece =>
  nested(number, [nested(ACCOUNT_ID.v1, [felt(ACCOUNT_ID_V1.suffix, suffix), felt(ACCOUNT_ID_V1.prefix, prefix)])]);

export const noteId = (number: FieldNumber, id: Word): Piece => nested(number, [word(NOTE_ID.id, id)]);

export const blockNumber = (number: FieldNumber, blockNum: number): Piece =>
  nested(number, [fixed32(BLOCK_NUMBER.blockNum, blockNum)]);

export const sparsePath = (number: FieldNumber, { emptyNodesMask, siblings }: SparsePath): Piece =>
  nested(number, [fixed64(SPARSE_PATH.emptyNodesMask, emptyNodesMask), ...words(SPARSE_PATH.siblings, siblings)]);

/** The fields of a MerklePath. Those of two parts of a path, one after the other, are those of the whole. */
export const merklePath = (siblings: readonly Word[]): Piece[] => words(MERKLE_PATH.siblings, siblings);
