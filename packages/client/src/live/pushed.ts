// What a sync can take from pushed blocks, beside the answers to calls.

import { accountIdOf } from "#protocol/account";
import { type BlockRecord, decodeTransactions } from "#protocol/downloads";
import { accountFingerprint } from "#protocol/live";
import type { Rpc } from "../rpc/rpc.ts";

/** The records of blocks `from` to `to`, a list for each, if every one of them has been pushed. */
export function pushedRecords({ feed }: Rpc, from: number, to: number): BlockRecord[][] | undefined {
  const files = feed?.recent?.range(from, to)?.map(({ transactions }) => transactions);
  if (!files?.every(({ length }) => length > 0)) return undefined;
  // The file of one block is never split.
  return files.map((file, i) => decodeTransactions(file, { from: from + i, to: from + i }) as BlockRecord[]);
}

/** Whether the feed says that the account has no transaction in blocks `from` to `to`. Nothing proves that. */
export function isUntouched({ feed }: Rpc, id: string, from: number, to: number): boolean {
  const recent = feed?.recent;
  return !!recent && (from > to || recent.isQuiet(from, to, "accounts", [accountFingerprint(accountIdOf(id))]));
}
