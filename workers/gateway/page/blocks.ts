// Blocks in words, taken from what the browser has hashed. No DOM.
import { equalBytes, type Word, wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { isPublicNote, type Proven, type RecomputedBlock, type RecomputedTransaction } from "#protocol/downloads";
import { type Answer, blockLink, type Line, type Row, row, shortLink } from "./answer.ts";
import type { Prover } from "./prove.ts";
import { counted, date, number } from "./words.ts";

export async function blockAnswer(prover: Prover, blockNum: number): Promise<Answer> {
  const { proven, bytes, block } = await prover.block(blockNum);
  const { transactions, notes, timestamp, commitment } = block;
  const isTip = blockNum === prover.tip;
  const holds = `It holds ${counted(transactions.length, "transaction")} and ${counted(notes.length, "note")}.`;
  const how = isTip
    ? "It was the tip, so no later header commits to it. It gets a path and a proof file with the next block."
    : "Your browser hashed the lit path up to its peak, and the peaks into the chain commitment of a signed header.";
  return {
    tone: "good",
    title: [
      isTip
        ? `Verified: the validators signed block ${number(blockNum)}.`
        : `Verified: block ${number(blockNum)} is in the chain.`,
    ],
    sentences: [`${holds} ${how}`],
    rows: [
      row("Date", date(timestamp)),
      row("Commitment", { hash: wordToHex(commitment) }),
      { name: "Transactions", lines: transactions.map(transactionLine) },
      { name: "Notes", lines: notes.map((note) => noteLine(block, note)) },
    ],
    basis: proven,
    blockNum,
    file: isTip ? undefined : { label: "Save the proof file", name: `block-${blockNum}.proof`, bytes },
  };
}

export async function rangeAnswer(prover: Prover, from: number, to: number): Promise<Answer> {
  const { proven, bytes } = await prover.range(from, to);
  return { ...blocksAnswer(proven), file: { label: "Save the proof file", name: `blocks-${from}-${to}.proof`, bytes } };
}

/** What a proof file of blocks shows by itself. */
export function blocksAnswer(proven: Exclude<Proven, { kind: "note" }>): Answer {
  const { blocks } = proven;
  let which = `these ${number(blocks.length)} blocks are`;
  if (proven.kind === "range") which = `blocks ${number(proven.from)} to ${number(proven.to)} are`;
  if (blocks.length === 1) which = `block ${number(blocks[0].blockNum)} is`;
  const lines = blocks.map(({ blockNum, commitment }) => [blockLink(blockNum), " ", { hash: commitment }]);
  return {
    tone: "good",
    title: [`Verified: ${which} in the chain.`],
    sentences: ["Your browser hashed each commitment into the chain commitment of a signed header."],
    rows: [{ name: "Blocks", lines }],
    basis: proven,
  };
}

export const blockRow = (blockNum: number, timestamp: number): Row =>
  row("Block", blockLink(blockNum), `, dated ${date(timestamp)}`);

export const transactionLine = ({ id, accountId }: RecomputedTransaction): Line => [
  shortLink(wordToHex(id)),
  " of account ",
  { link: accountIdToHex(accountId) },
];

export const isInTree = ({ notes }: RecomputedBlock, id: Word): boolean =>
  notes.some((note) => equalBytes(note.id, id));

export function noteLine(block: RecomputedBlock, note: RecomputedTransaction["outputs"][number]): Line {
  const kind = isPublicNote(note) ? "a public note" : "a private note";
  // Only the block's own list has an index, which spares searching it for each of its notes.
  const isErased = !("index" in note) && !isInTree(block, note.id);
  return [shortLink(wordToHex(note.id)), `, ${kind}${isErased ? ", consumed at once, as fees are" : ""}`];
}
