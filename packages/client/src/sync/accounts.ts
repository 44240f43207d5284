// Proving every tracked account at the tip. An account is read, with its witness, unless it was proven at an earlier
// block and the blocks since are proven not to change it.

import { equalBytes, wordToHex } from "#merkle/bytes";
import { readWord } from "#protocol/wire";
import { inParallel } from "../async.ts";
import { ClientError } from "../errors.ts";
import { chunks, groupBy } from "../lists.ts";
import { isUntouched } from "../live/pushed.ts";
import { AccountReader } from "../reads/accounts.ts";
import type { AccountReading, StoredAccount } from "../state.ts";
import { activityAfter } from "./activity.ts";
import type { Block } from "./chain.ts";
import { firstUnproven, type Round } from "./round.ts";

/** A block can be far larger than a witness, so one is downloaded only to save more reads than this. */
const READS_PER_BLOCK = 8;
/** With more accounts, a watch does not take the feed's word: after a gap in the feed it would have to read them all. */
const MAX_ACCOUNTS_BY_FEED = 100;
/** A longer read is kept in batches of this many accounts. */
const BATCH = 500;
/** How many passes may be overtaken by the chain without leaving fewer accounts to read than any before. */
const MAX_STALLS = 3;

/** By account. */
export type Readings = Map<string, AccountReading>;

/**
 * `previous` is the client's last block. A server keeps the state of recent blocks only, so a long read calls `moveOn`,
 * which gives the round a newer tip. `keep` stores readings for a later sync, should this one not end.
 */
export async function readAccounts(
  round: Round,
  previous: Block | undefined,
  moveOn: () => Promise<void>,
  keep: (readings: Readings) => Promise<void>,
): Promise<void> {
  const { rpc, state, next } = round;
  const entries = [...state.accounts.values()];
  const isProven = ({ from, isFromScan }: StoredAccount) => from === undefined && !isFromScan;
  // In a watch, an account that no digest lists is kept as of the block of its last proof, which takes no request.
  const isQuiet = (entry: StoredAccount) =>
    entries.length <= MAX_ACCOUNTS_BY_FEED &&
    isProven(entry) &&
    isUntouched(rpc, entry.id, next, round.chain.tip.blockNum);

  const rootOf = ({ header }: Block) => readWord(header.accountRoot, "account_root");
  const isSameRoot = previous && equalBytes(rootOf(previous), rootOf(round.chain.tip));
  const readings: Readings = new Map();
  for (const entry of entries) {
    const { id, onChain, provenAt } = entry;
    const kept = state.readings.get(id);
    const blockNum = isProven(entry) ? (provenAt ?? (isSameRoot ? round.chain.tip.blockNum : next - 1)) : -1;
    if (kept && kept.blockNum > blockNum) readings.set(id, kept);
    else if (blockNum === round.chain.tip.blockNum || (blockNum >= 0 && !isQuiet(entry))) {
      readings.set(id, { onChain, blockNum });
    }
  }
  // A read that was cut short is resumed whenever that saves requests.
  let readsPerBlock = state.readings.size > 0 ? 1 : READS_PER_BLOCK;
  state.readings.clear();

  let [done, fewest, stalls] = [0, Number.POSITIVE_INFINITY, 0];
  for (;;) {
    await carryToTip(round, readings, readsPerBlock);
    const due = entries.filter((entry) => !readings.has(entry.id) && !isQuiet(entry));
    const total = done + due.length;
    const onRead = () => round.progress({ phase: "accounts", done: ++done, total });
    const overtaken = await readAtTip(round, due, readings, onRead, keep);
    if (!overtaken) break;
    if (due.length < fewest) [fewest, stalls] = [due.length, 0];
    else if (++stalls === MAX_STALLS) throw overtaken;
    await moveOn();
    // Reading an account again is no way to catch up with the chain, whatever the blocks cost.
    readsPerBlock = 0;
  }

  for (const entry of entries) {
    const { isFromScan, provenAt, ...rest } = entry;
    const reading = readings.get(entry.id);
    if (!reading) {
      if (provenAt === undefined) state.accounts.set(entry.id, { ...entry, provenAt: next - 1 });
    } else if (isFromScan || provenAt !== undefined || reading.onChain !== entry.onChain) {
      state.accounts.set(entry.id, { ...rest, onChain: reading.onChain });
    }
  }
}

/** Leaves only the readings that are proven to hold at the tip. It goes back as far as saves the most. */
async function carryToTip(round: Round, readings: Readings, readsPerBlock: number): Promise<void> {
  const { blockNum: tip, commitment } = round.chain.tip;
  const earlier = [...groupBy(readings.values(), ({ blockNum }) => blockNum)].filter(([blockNum]) => blockNum < tip);
  let [first, count, best] = [tip, 0, 0];
  for (const [blockNum, { length }] of earlier.sort(([a], [b]) => b - a)) {
    count += length;
    const saved = count - readsPerBlock * (tip - blockNum);
    if (saved > best) [first, best] = [blockNum, saved];
  }

  const commitments = new Map([[tip, wordToHex(commitment)]]);
  for (const { blockNum, parent, accounts } of await activityAfter(round, first)) {
    commitments.set(blockNum - 1, parent);
    for (const id of accounts) if (blockNum > (readings.get(id)?.blockNum ?? tip)) readings.delete(id);
  }
  for (const [id, { onChain, blockNum, block }] of readings) {
    const found = commitments.get(blockNum);
    if (found && found === (block ?? found)) readings.set(id, { onChain, blockNum: tip });
    else readings.delete(id);
  }
}

/** Adds to `readings`. If the server drops the state of the round's tip meanwhile, this stops and returns its refusal. */
async function readAtTip(
  round: Round,
  due: StoredAccount[],
  readings: Readings,
  onRead: () => void,
  keep: (readings: Readings) => Promise<void>,
): Promise<ClientError | undefined> {
  const { tip } = round.chain;
  const at = { blockNum: tip.blockNum, block: wordToHex(tip.commitment) };
  let overtaken: ClientError | undefined;
  for (const batch of chunks(due, BATCH)) {
    const fresh: Readings = new Map();
    await inParallel(batch, async (entry) => {
      if (overtaken) return;
      const account = entry.isFromScan ? undefined : entry.onChain;
      const earlier = account && { account, blockNum: firstUnproven(round, entry) - 1 };
      try {
        fresh.set(entry.id, { onChain: await new AccountReader(round.rpc, tip, entry.id).account(earlier), ...at });
      } catch (error) {
        if (!(error instanceof ClientError && error.code === "not-synced")) throw error;
        overtaken = error;
        return;
      }
      onRead();
    });
    for (const [id, reading] of fresh) readings.set(id, reading);
    if (due.length > BATCH && fresh.size > 0) await keep(fresh);
  }
  return overtaken;
}
