import type { Word } from "#merkle/bytes";

/** What SyncNullifiers filters by: the top 16 bits of the last element. */
export function nullifierPrefix(nullifier: Word): number {
  return (nullifier[31] << 8) | nullifier[30];
}
