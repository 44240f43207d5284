// The answers of the five calls over a range of blocks. Each is a page: where it ends, then stored records.

import {
  PaginationInfoSchema,
  SyncAccountStorageMapsResponseSchema,
  SyncAccountVaultResponseSchema,
  SyncNotesResponse_NoteSyncBlockSchema,
  SyncNotesResponseSchema,
  SyncNullifiersResponseSchema,
  SyncTransactionsResponseSchema,
} from "#protocol/messages";
import { type FieldNumber, fixed32, nested, numbersOf, type Piece } from "./wire.ts";

const PAGINATION = numbersOf(PaginationInfoSchema);
const NOTE_BLOCK = numbersOf(SyncNotesResponse_NoteSyncBlockSchema);
const NOTES_RESPONSE = numbersOf(SyncNotesResponseSchema);

/** `records` are ready-made fields of the response, and hold every match in the blocks up to `checkedTo`. */
export type PageEncoder = (page: { tip: number; checkedTo: number; records: readonly Piece[] }) => Piece[];

const pageEncoder =
  ({ paginationInfo }: { paginationInfo: FieldNumber }): PageEncoder =>
  ({ tip, checkedTo, records }) => [
    nested(paginationInfo, [fixed32(PAGINATION.chainTip, tip), fixed32(PAGINATION.blockNum, checkedTo)]),
    ...records,
  ];

export const syncNotesResponse = pageEncoder(NOTES_RESPONSE);
export const syncNullifiersResponse = pageEncoder(numbersOf(SyncNullifiersResponseSchema));
export const syncTransactionsResponse = pageEncoder(numbersOf(SyncTransactionsResponseSchema));
export const syncVaultResponse = pageEncoder(numbersOf(SyncAccountVaultResponseSchema));
export const syncStorageMapsResponse = pageEncoder(numbersOf(SyncAccountStorageMapsResponseSchema));

/** One block's record in a page of SyncNotes. `path` is a `merklePath`, and `notes` are the block's stored records. */
export const noteSyncBlock = (block: { header: Uint8Array; path: readonly Piece[]; notes: readonly Piece[] }): Piece =>
  nested(NOTES_RESPONSE.blocks, [
    nested(NOTE_BLOCK.blockHeader, [block.header]),
    nested(NOTE_BLOCK.mmrPath, block.path),
    ...block.notes,
  ]);
