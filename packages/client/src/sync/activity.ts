// What the newest blocks touch. One request for a block can save a client that tracks much from asking about all of it.

import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { changesAccount } from "#protocol/block";
import { readNoteHeader } from "#protocol/note";
import { readWord } from "#protocol/wire";
import { inParallel } from "../async.ts";
import { ClientError, lie } from "../errors.ts";
import { chunks } from "../lists.ts";
import { readTransactions } from "./block-transactions.ts";
import { readBlock } from "./chain.ts";
import type { Round } from "./round.ts";

/** How many blocks are held before they are proven. */
const BLOCKS_PER_PROOF = 60;

interface Activity {
  blockNum: number;
  commitment: string;
  parent: string;
  /** The tracked accounts that its transactions change. After genesis, nothing else changes an account. */
  accounts: string[];
  /** Of the notes that its transactions create. */
  tags: number[];
}

/** A sync reads each block once. */
const knownTo = /* @__PURE__ */ new WeakMap<Round, Map<number, Activity>>();

/** The blocks after this one, from the tip down. Each header names the one before it, so the tip proves them all. */
export async function activityAfter(round: Round, blockNum: number): Promise<Activity[]> {
  const { tip } = round.chain;
  const known = knownTo.get(round) ?? new Map<number, Activity>();
  knownTo.set(round, known);
  const blocks: Activity[] = [];
  const numbers = Array.from({ length: tip.blockNum - blockNum }, (_, i) => tip.blockNum - i);
  for (const some of chunks(numbers, BLOCKS_PER_PROOF)) {
    for (const block of await inParallel(some, async (n) => known.get(n) ?? fetchActivity(round, n))) {
      if (block.commitment !== (blocks.at(-1)?.parent ?? wordToHex(tip.commitment))) {
        throw lie(`the header of block ${block.blockNum} is not on the chain`);
      }
      blocks.push(block);
      known.set(block.blockNum, block);
    }
  }
  return blocks;
}

async function fetchActivity({ rpc, state }: Round, blockNum: number): Promise<Activity> {
  const { block } = await rpc.call("getBlockByNumber", { blockNum });
  if (!block) throw new ClientError("stale", `the server does not have block ${blockNum} yet`);
  const { header, commitment } = readBlock(block.header);
  const transactions = readTransactions(block.body?.transactions ?? [], header, blockNum);
  return {
    blockNum,
    commitment: wordToHex(commitment),
    parent: wordToHex(readWord(header.prevBlockCommitment, "prev_block_commitment")),
    accounts: transactions
      .filter(changesAccount)
      .map(({ accountId }) => accountIdToHex(accountId))
      .filter((id) => state.accounts.has(id)),
    tags: transactions.flatMap(({ header }) =>
      header.outputNotes.map((note) => readNoteHeader(note, "output_notes").tag),
    ),
  };
}
