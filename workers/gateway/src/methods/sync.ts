// The five calls over a range of blocks. A page holds every match in the blocks up to its cursor, or the call fails.
import { accountIdToHex, readAccountId } from "#protocol/account";
import {
  type BlockRange as BlockRangeMessage,
  NodeService,
  type SyncAccountStorageMapsRequest,
  type SyncAccountVaultRequest,
} from "#protocol/messages";
import { RPC_LIMITS, required } from "#protocol/wire";
import { fixed32, nested, type Piece } from "#store/answers";
import { HISTORY_BLOCKS, writesKey } from "#store/format";
import {
  type BlockRange,
  type ChainView,
  cutPage,
  type Matches,
  NULLIFIERS,
  readMatches,
  readNotePage,
  TRANSACTIONS,
  WRITES,
} from "#store/read";
import { invalid } from "../http/errors.ts";
import { type Answer, type Call, unary } from "../rpc/method.ts";
import { checkLimit } from "../rpc/request.ts";
import { checkPublic, readFields } from "./fields.ts";

/** The node's detail bytes. A bad range is 1 in every call. */
const BAD_RANGE = 1;
const NOTE_DETAILS = { future: 2, badField: 3 };
const NULLIFIER_DETAILS = { prefixLength: 2, badField: 3, future: 4 };
const TRANSACTION_DETAILS = { badField: 2, future: 5 };
const ACCOUNT_DETAILS = {
  vault: { badField: 2, notPublic: 3, future: 4 },
  maps: { badField: 2, notPublic: 4, future: 5 },
};

const PREFIX_BITS = 16;

export const syncNotes = unary(NodeService.method.syncNotes, async ({ blockRange, noteTags }, call) => {
  const range = readFields(NOTE_DETAILS.badField, () => readRange(blockRange));
  checkLimit("note_tag", noteTags.length, RPC_LIMITS.SyncNotes.note_tag);
  const view = await viewOver(range, call, NOTE_DETAILS.future);
  const { fields, checkedTo } = await readNotePage(view, new Set(noteTags), range);
  return { fields: [pagination(view, checkedTo), ...fields] };
});

export const syncNullifiers = unary(
  NodeService.method.syncNullifiers,
  async ({ blockRange, prefixLen, nullifiers }, call) => {
    const details = NULLIFIER_DETAILS;
    const range = readFields(details.badField, () => readRange(blockRange));
    checkLimit("nullifier_prefix", nullifiers.length, RPC_LIMITS.SyncNullifiers.nullifier_prefix);
    if (prefixLen !== PREFIX_BITS) {
      throw invalid(
        details.prefixLength,
        `unsupported prefix length: ${prefixLen} (only 16-bit prefixes are supported)`,
      );
    }
    const tooLong = nullifiers.find((prefix) => prefix >= 2 ** PREFIX_BITS);
    if (tooLong !== undefined) {
      throw invalid(
        details.badField,
        `nullifier prefix ${tooLong} does not fit in the requested prefix length of 16 bits`,
      );
    }
    const view = await viewOver(range, call, details.future);
    return pageOf(view, await readMatches(view, NULLIFIERS, new Set(nullifiers), range));
  },
);

export const syncTransactions = unary(
  NodeService.method.syncTransactions,
  async ({ blockRange, accountIds }, call) => {
    const { range, ids } = readFields(TRANSACTION_DETAILS.badField, () => ({
      range: readRange(blockRange),
      ids: accountIds.map((id, i) => accountIdToHex(readAccountId(id, `account_ids[${i}]`))),
    }));
    const view = await viewOver(range, call, TRANSACTION_DETAILS.future);
    return pageOf(view, await readMatches(view, TRANSACTIONS, new Set(ids), range));
  },
  { field: 2, parameter: "account_id", max: RPC_LIMITS.SyncTransactions.account_id },
);

export const syncAccountVault = unary(NodeService.method.syncAccountVault, (request, call) =>
  syncWrites("vault", request, call),
);

export const syncAccountStorageMaps = unary(NodeService.method.syncAccountStorageMaps, (request, call) =>
  syncWrites("maps", request, call),
);

/** Superseded writes are pruned, so a range is complete only if it ends within the history window. */
async function syncWrites(
  kind: "vault" | "maps",
  request: SyncAccountVaultRequest | SyncAccountStorageMapsRequest,
  call: Call,
): Promise<Answer> {
  const details = ACCOUNT_DETAILS[kind];
  const { range, id } = readFields(details.badField, () => ({
    range: readRange(request.blockRange),
    id: readAccountId(request.accountId, "account_id"),
  }));
  checkPublic(details.notPublic, id);
  const view = await viewOver(range, call, details.future);
  const checkRetained = (oldest: number) => {
    if (range.to < oldest)
      throw invalid(BAD_RANGE, `block_to (${range.to}) is older than the oldest retained block (${oldest})`);
  };
  checkRetained(view.tip - HISTORY_BLOCKS);
  const matches = await readMatches(view, WRITES, new Set([writesKey(kind, id)]), range);
  // The follower may have run far ahead of this isolate's checkpoint.
  checkRetained(matches.floor ?? 0);
  return pageOf(view, matches);
}

function readRange(message: BlockRangeMessage | undefined): BlockRange {
  const { blockFrom, blockTo } = required(message, "block_range");
  return { from: blockFrom, to: blockTo };
}

/** A range past the tip is refused, never clamped: a wallet would take the missing blocks for empty. */
async function viewOver({ from, to }: BlockRange, call: Call, futureDetail: number): Promise<ChainView> {
  if (from > to) throw invalid(BAD_RANGE, `start (${from}) greater than end (${to})`);
  const view = await call.view.reaching(to);
  if (to > view.tip) throw invalid(futureDetail, `block_to (${to}) is greater than chain tip (${view.tip})`);
  return view;
}

const pagination = ({ tip }: ChainView, checkedTo: number): Piece =>
  nested(1, [fixed32(1, tip), fixed32(2, checkedTo)]);

function pageOf(view: ChainView, matches: Matches): Answer {
  const { blocks, checkedTo } = cutPage(matches.blocks, matches.checkedTo, ({ size }) => size);
  const fields: Piece[] = [pagination(view, checkedTo)];
  for (const { records } of blocks) for (const record of records) fields.push(record);
  return { fields };
}
