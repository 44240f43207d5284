// The two ways to search a range of blocks. Both yield the same proven facts, in batches that can each be stored.

import { ClientError, type SyncProgress } from "#client";
import {
  type Block,
  type BlockTransaction,
  Chain,
  checkInRange,
  chunks,
  fetchTransactions,
  type IncludedNote,
  inParallel,
  isInNoteTree,
  lie,
  metadataOf,
  provenRuns,
  type Range,
  type Rpc,
  readBlock,
  spends,
  storedNoteOf,
  verifyInclusion,
} from "#client/internal";
import { wordFromHex, wordToHex } from "#merkle/bytes";
import { PartialMmr, peakNodes } from "#merkle/mmr";
import { accountIdToHex } from "#protocol/account";
import { tagOf } from "#protocol/downloads";
import { type NoteWords, nullifierPrefix, readNoteWords, readSyncMetadata } from "#protocol/note";
import { RPC_LIMITS, readWord } from "#protocol/wire";
import type { Sighting } from "../state/state.ts";
import type { Payment } from "../types.ts";

/** A search by tag stores its progress after this many blocks with a match. */
const BLOCKS_PER_BATCH = 128;
/** With this many tags, a quarter of those that accounts have, so many blocks match that it is cheaper to download all. */
const BROAD_SEARCH = 4096;
/** The answers for all lists of tags are held in memory at once, so the first range asked about has only this many blocks. */
const FIRST_SPAN = 512;
/** Each later range is sized to hold about this many notes. */
const NOTES_PER_SPAN = 4000;

export interface Wanted {
  tags: { size: number; keys(): Iterable<string | number> };
  nullifiers: { size: number; keys(): Iterable<string>; has(nullifier: string): boolean };
  isWanted(tag: number, blockNum: number): boolean;
}

/** The transactions of one block that consume a note. There are several only if the block also erases copies of it. */
export type Spend = NonNullable<Payment["consumed"]>[];

export interface Batch {
  /** The last block that it covers. */
  to: number;
  /** In the order of the chain. */
  notes: Sighting[];
  /** By nullifier. */
  spends: Map<string, Spend>;
}

/** A server, and the tip that has been verified. */
export interface View {
  rpc: Rpc;
  chain: Chain;
  /** A scan calls it for each file, since a batch can take many seconds to download. */
  progress?: (progress: SyncProgress) => void;
}

/** Searches by scan or by tag. By tag, a long search for very many things scans too, if the server is a gateway. */
export async function* searchBlocks(view: View, wanted: Wanted, range: Range, scan: boolean): AsyncGenerator<Batch> {
  const isBroad = wanted.tags.size + wanted.nullifiers.size > BROAD_SEARCH && range[1] - range[0] > BLOCKS_PER_BATCH;
  let [from, to] = range;
  try {
    for await (const batch of scan || isBroad ? scanBlocks(view, wanted, range) : []) {
      yield batch;
      from = batch.to + 1;
    }
  } catch (error) {
    if (scan || !(error instanceof ClientError && error.code === "refused")) throw error;
  }
  yield* askForBlocks(view, wanted, [from, to]);
}

/** Reads all that the blocks commit to, so nothing can be left out. A batch has every spend of its blocks. */
async function* scanBlocks(view: View, wanted: Wanted, range: Range): AsyncGenerator<Batch> {
  for await (const { to, blocks } of provenRuns(view, range, view.progress)) {
    const batch: Batch = { to, notes: [], spends: new Map() };
    for (const { blockNum, timestamp, notes, noteTree, transactions, nullifiers } of blocks) {
      const creators = creatorsIn(transactions);
      for (const note of notes.filter((each) => wanted.isWanted(tagOf(each), blockNum))) {
        const included = { id: wordToHex(note.id), blockNum, index: note.index, path: noteTree.path(note.index) };
        batch.notes.push(sightingOf(included, note, timestamp, creators(included.id).transaction));
      }
      const consumers = consumersIn(blockNum, transactions);
      for (const nullifier of nullifiers.map(wordToHex)) batch.spends.set(nullifier, consumers.get(nullifier) ?? []);
    }
    yield batch;
  }
}

/** What a server has said that a block holds. */
interface Named {
  block?: Block;
  notes: IncludedNote[];
  nullifiers: string[];
  read?: Awaited<ReturnType<typeof fetchTransactions>>;
}

/** Asks which blocks match, and reads their transactions, which are the proof. The server could leave a block out. */
async function* askForBlocks(view: View, wanted: Wanted, [first, last]: Range): AsyncGenerator<Batch> {
  const listsOf = ({ size }: { size: number }) => Math.ceil(size / RPC_LIMITS.SyncNotes.note_tag);
  let span = listsOf(wanted.tags) > 1 ? FIRST_SPAN : last - first + 1;
  for (let from = first; from <= last; ) {
    const named = new Map<number, Named>();
    const at = (blockNum: number) => {
      if (!named.has(blockNum)) named.set(blockNum, { notes: [], nullifiers: [] });
      return named.get(blockNum) as Named;
    };
    let to = Math.min(last, from + span - 1);
    // With long lists, a few blocks take fewer requests to read than to ask about. That is what keeps the cost of a new
    // block from growing with the number of payees.
    const lists = [wanted.tags, wanted.nullifiers].map(listsOf);
    if (Math.max(...lists) > 1 && 2 * (to - from) < lists[0] + lists[1]) {
      to = await askForTags(view, await readEach(view, wanted, [from, to], at), [from, to], at);
    } else {
      to = await askForTags(view, [...wanted.tags.keys()].map(Number), [from, to], at);
      to = await askForNullifiers(view, wanted.nullifiers, [from, to], at);
    }

    const blocks = [...named].filter(([blockNum]) => blockNum <= to).sort(([a], [b]) => a - b);
    const slices = blocks.length > 0 ? chunks(blocks, BLOCKS_PER_BATCH) : [[]];
    for (const slice of slices) {
      const found = await inParallel(slice, (entry) => readNamed(view, wanted, ...entry));
      yield {
        to: slice === slices.at(-1) ? to : slice[slice.length - 1][0],
        notes: found.flatMap(({ notes }) => notes),
        spends: new Map(found.flatMap(({ spent }) => spent)),
      };
    }
    const count = blocks.reduce((sum, [, { notes }]) => sum + 1 + notes.length, 0);
    span = Math.ceil((to - from + 1) * Math.min(8, NOTES_PER_SPAN / count));
    from = to + 1;
  }
}

/** Reads the transactions of every block, and returns the wanted tags among their notes. */
async function readEach({ rpc, chain }: View, wanted: Wanted, [from, to]: Range, at: (blockNum: number) => Named) {
  const blockNums = Array.from({ length: to - from + 1 }, (_, i) => from + i);
  const tags = await inParallel(blockNums, async (blockNum) => {
    const read = await fetchTransactions(rpc, chain, blockNum);
    at(blockNum).read = read;
    return read.transactions
      .flatMap(({ header }) => header.outputNotes.map(({ metadata }) => metadata?.tag ?? 0))
      .filter((tag) => wanted.isWanted(tag, blockNum));
  });
  return tags.flat();
}

/** Takes one page for each list, and returns the last block that all of them cover. */
async function askForTags(view: View, tags: number[], [from, last]: Range, at: (blockNum: number) => Named) {
  const { rpc } = view;
  let to = last;
  let anchor: Chain | undefined;
  for (const noteTags of await rpc.split(tags, "SyncNotes", "note_tag")) {
    for await (const [page, range] of rpc.pages("syncNotes", { noteTags }, [from, last])) {
      for (const { blockHeader, mmrPath, notes } of page.blocks) {
        const blockNum = blockHeader?.blockNum?.blockNum ?? 0;
        checkInRange(blockNum, range, "a note");
        if (blockNum > to) continue;
        const named = at(blockNum);
        if (!named.block) {
          named.block = readBlock(blockHeader);
          anchor ??= await chainAfter(view, last);
          anchor.prove(named.block, mmrPath);
        }
        for (const { inclusionProof, metadata } of notes) {
          named.notes.push(verifyInclusion(inclusionProof, named.block, readSyncMetadata(metadata, "metadata")));
        }
      }
      to = Math.min(to, range[1]);
      break;
    }
  }
  return to;
}

/** The paths that SyncNotes gives lead into the MMR that ends with the range. Its peaks lie beside the next block's path. */
async function chainAfter({ rpc, chain }: View, last: number): Promise<Chain> {
  if (last + 1 >= chain.tip.blockNum) return chain;
  const block = await chain.fetchBlock(rpc, last + 1);
  return new Chain(block, PartialMmr.fromPeaks(last + 1, chain.nodesAt(peakNodes(last + 1))));
}

async function askForNullifiers(
  { rpc }: View,
  wanted: Wanted["nullifiers"],
  [from, last]: Range,
  at: (blockNum: number) => Named,
): Promise<number> {
  let to = last;
  // Sorted, so that their order says nothing of the notes'.
  const prefixes = Array.from(wanted.keys(), (each) => nullifierPrefix(wordFromHex(each))).sort((a, b) => a - b);
  for (const nullifiers of await rpc.split(prefixes, "SyncNullifiers", "nullifier_prefix")) {
    for await (const [page, range] of rpc.pages("syncNullifiers", { prefixLen: 16, nullifiers }, [from, to])) {
      for (const { nullifier: message, blockNum } of page.nullifiers) {
        const nullifier = wordToHex(readWord(message, "nullifier"));
        checkInRange(blockNum, range, "a nullifier");
        if (wanted.has(nullifier)) at(blockNum).nullifiers.push(nullifier);
      }
      to = range[1];
      break;
    }
  }
  return to;
}

async function readNamed(view: View, wanted: Wanted, blockNum: number, named: Named) {
  const { header, transactions } = named.read ?? (await fetchTransactions(view.rpc, view.chain, blockNum, named.block));
  const creators = creatorsIn(transactions);
  const notes = named.notes
    .sort((a, b) => a.index - b.index)
    .map((included) => {
      // What the server said of the note's tag and sender is not used: its transaction has the header that was hashed.
      const { transaction, place } = creators(included.id);
      const words = readNoteWords(transaction.header.outputNotes[place], "output_notes");
      return sightingOf(included, words, header.timestamp, transaction);
    })
    .filter(({ tag }) => wanted.isWanted(tag, blockNum));

  const spent = new Map<string, Spend>();
  const shownTags = new Map(
    transactions
      .flatMap((transaction) => transaction.header.inputNotes.filter((input) => input.header))
      .map((input) => [wordToHex(readWord(input.nullifier, "nullifier")), input.header?.metadata?.tag ?? 0]),
  );
  // The spends of notes that have yet to be found are kept too, which spares reading this block again for them. Only an
  // input that shows its note can be an erasure and no spend, and finding that out may take a request.
  for (const [nullifier, consumers] of consumersIn(blockNum, transactions)) {
    const tag = shownTags.get(nullifier);
    const isSpend =
      tag === undefined ||
      (wanted.nullifiers.has(nullifier) &&
        (await spends(transactions, wordFromHex(nullifier), (id) => isInNoteTree(view, blockNum, id, tag))));
    if (isSpend) spent.set(nullifier, consumers);
  }
  const invented = named.nullifiers.find((nullifier) => !spent.has(nullifier));
  if (invented) throw lie(`block ${blockNum} does not spend nullifier ${invented}`);
  return { notes, spent: [...spent] };
}

/** Finds a note's transaction, and the note's place among that one's outputs. */
function creatorsIn<T extends BlockTransaction>(transactions: T[]) {
  const creators = new Map(
    transactions.flatMap((transaction) =>
      transaction.outputNoteIds.map((id, place) => [wordToHex(id), { transaction, place }] as const),
    ),
  );
  return (id: string) => {
    const creator = creators.get(id);
    if (!creator) throw lie(`no transaction of its block creates note ${id}`);
    return creator;
  };
}

function consumersIn(blockNum: number, transactions: BlockTransaction[]): Map<string, Spend> {
  const consumers = new Map<string, Spend>();
  for (const { id, accountId, inputs } of transactions) {
    const consumer = { blockNum, by: accountIdToHex(accountId), transaction: wordToHex(id) };
    for (const { nullifier } of inputs) {
      const key = wordToHex(nullifier);
      consumers.set(key, [...(consumers.get(key) ?? []), consumer]);
    }
  }
  return consumers;
}

function sightingOf(
  included: Omit<IncludedNote, "metadata">,
  words: NoteWords,
  time: number,
  creator: BlockTransaction,
): Sighting {
  const { note, proof = new Uint8Array() } = storedNoteOf({ ...included, metadata: metadataOf(words) });
  const { id, blockNum, tag, sender: from, isPublic } = note;
  const [transaction, detailsCommitment] = [creator.id, words.detailsCommitment].map(wordToHex);
  return { id, from, blockNum, time, transaction, isPublic, tag, detailsCommitment, proof };
}
