// A note in words: what it holds, whom it pays, and what became of it. No DOM.
import { addPayment, fetchNotes, lie, readDetails } from "#client/internal";
import { equalBytes, type Word, wordFromHex, wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { type RecomputedBlock, type RecomputedTransaction, verifyProof } from "#protocol/downloads";
import { describeAmount, describeReceipt, type NoteReceipt } from "#standards/words";
import type { Note } from "../src/lookups/shapes.ts";
import { type Answer, blockLink, type Line, linked, type Row, row, shortLink } from "./answer.ts";
import { blockRow, isInTree, transactionLine } from "./blocks.ts";
import type { Prover } from "./prove.ts";
import { number } from "./words.ts";

interface Spend {
  blockNum: number;
  transaction: RecomputedTransaction;
}

/** The gateway's word, until the blocks bear it out. */
type Hints = Pick<Note, "blockNum" | "consumed" | "unspentIn">;

export async function noteAnswer(prover: Prover, id: string, hints: Hints): Promise<Answer> {
  const { blockNum: createdIn, consumed, unspentIn } = hints;
  const word = wordFromHex(id);
  const { proven, block } = await prover.block(createdIn);
  const creator = block.transactions.find(({ outputNoteIds }) => outputNoteIds.some((each) => equalBytes(each, word)));
  if (!isInTree(block, word)) {
    if (!creator) throw lie(`it names block ${number(createdIn)}, which does not hold this note`);
    return { ...erasedAnswer(block, word, creator), basis: proven };
  }

  const { receipt, bytes, nullifier } = await fetchReceipt(prover, id);
  const { payment, note } = receipt;
  const spend = consumed && (await proveSpend(prover, consumed.blockNum, word, nullifier));
  const more = [spendRow(receipt, spend, unspentIn?.to)];
  // A note can be created twice, and then the receipt may be of the other time.
  if (creator && receipt.block.blockNum === createdIn) more.push(row("Created by", shortLink(wordToHex(creator.id))));
  const answer = receiptAnswer(receipt, more);
  const [label, name] = payment ? ["Save the payment receipt", "payment"] : ["Save the proof file", "note"];
  return {
    ...answer,
    blockNum: receipt.block.blockNum,
    file: { label, name: `${name}-${id.slice(2, 10)}.proof`, bytes },
    ...(payment && paymentWords(receipt, spend)),
    ...(!note.isPublic && { sentences: [PRIVATE] }),
  };
}

const PRIVATE =
  "The chain keeps only a hash of what a private note holds and whom it pays. Its sender and its recipient have the " +
  "note's file, from which ridgeline proof makes a payment receipt that this page can check.";

/** What a note's proof file shows by itself, with or without a payment. `more` are rows that were learnt elsewhere. */
export function receiptAnswer(receipt: NoteReceipt, more: Row[] = []): Answer {
  const { note, block, payment } = receipt;
  const where = `in block ${number(block.blockNum)}`;
  const rest = [blockRow(block.blockNum, block.timestamp), ...more, row("Note", { hash: note.id })];
  if (!payment) {
    return {
      tone: "good",
      title: [`Verified: this ${note.isPublic ? "public" : "private"} note was created ${where}.`],
      sentences: ["The file does not show what the note holds, who can consume it, or whether it has been consumed."],
      rows: [row("From", { link: note.sender }), row("Tag", String(note.tag)), ...rest],
      basis: receipt,
    };
  }
  const { claim, doubt, facts, limits } = describeReceipt(payment, receipt);
  const [amount, from, ...terms] = facts.map(([name, lines]) => ({ name, lines: lines.map(linked) }));
  const to = payment.target ? [row("To", { link: payment.target })] : [];
  return {
    tone: "good",
    title: [`Verified: ${claim} ${where}.${doubt ? ` Not verified: ${doubt}.` : ""}`],
    sentences: [limits.join(" ")],
    rows: [amount, ...to, from, ...terms, ...rest],
    basis: receipt,
  };
}

/** For a public note it is a payment receipt, made here from details that hash to the note's ID. */
async function fetchReceipt(prover: Prover, id: string) {
  const { proven, bytes } = await prover.note(id);
  if (!proven.note.isPublic) return { receipt: { ...proven, payment: undefined }, bytes };
  const entry = (await fetchNotes(prover.rpc, [id])).get(id);
  const nullifier = wordFromHex(readDetails(id, entry).nullifier);
  const payment = await addPayment(prover.rpc, bytes, proven, entry?.note?.noteDetails);
  return { receipt: verifyProof(payment, prover.genesis) as NoteReceipt, bytes: payment, nullifier };
}

/** A private note's nullifier is unknown, so its spend shows only if the transaction names the note. */
async function proveSpend(prover: Prover, blockNum: number, id: Word, nullifier?: Word): Promise<Spend> {
  const { block } = await prover.block(blockNum);
  const isOurs = (input: RecomputedTransaction["inputs"][number]) =>
    (nullifier ? equalBytes(input.nullifier, nullifier) : input.noteId && equalBytes(input.noteId, id)) &&
    // An input that the block does not publish consumed an erased copy of the note.
    block.nullifiers.some((published) => equalBytes(published, input.nullifier));
  const transaction = block.transactions.find(({ inputs }) => inputs.some(isOurs));
  if (!transaction) throw lie(`it says that block ${number(blockNum)} consumed this note, and that block did not`);
  return { blockNum, transaction };
}

function spendRow({ note }: NoteReceipt, spend: Spend | undefined, unspentAt: number | undefined): Row {
  if (spend) {
    const by: Line = ["by transaction ", ...transactionLine(spend.transaction)];
    return { name: "Consumed", lines: [["in block ", blockLink(spend.blockNum)], by] };
  }
  if (!note.isPublic) return row("Consumed", "only those who have the note's file can tell");
  if (unspentAt === undefined) return row("Consumed", "the gateway cannot tell yet");
  return { ...row("Consumed", `not yet, as of block ${number(unspentAt)}`), isReported: true };
}

/** With the spend in hand, a payment can be told more plainly than its receipt alone allows. */
function paymentWords({ payment, block }: NoteReceipt, spend: Spend | undefined): Partial<Answer> {
  // A block that consumes its own note erases it. So a spend in the receipt's own block is of an earlier copy too.
  if (spend && spend.blockNum <= block.blockNum) {
    const title = [`This copy of the note is worthless: block ${number(block.blockNum)} created a spent note again.`];
    return { tone: "bad", title, sentences: ["The gateway did not show the first copy."], file: undefined };
  }
  if (!payment?.target || payment.assets.length === 0) return spend ? { sentences: [] } : {};
  const { assets, tokens, target, reclaimer = target, timelockHeight } = payment;
  const what = assets.length === 1 ? describeAmount(assets[0], tokens) : `${assets.length} assets`;
  const symbols = Object.keys(tokens).length > 0 ? " Anyone can copy a token's symbol, so check its faucet." : "";
  if (!spend) {
    if (assets.length > 1 || reclaimer !== target || timelockHeight) return {};
    const waits =
      "The recipient's wallet takes it by consuming this note. No other account can ever take it. " +
      "Nothing proves that it is unspent, and a spent note can be created again, so count each note's ID once.";
    return { title: linked(`Verified: ${what} was sent to ${target}.`), sentences: [waits + symbols] };
  }
  const taker = accountIdToHex(spend.transaction.accountId);
  const when = `in block ${number(spend.blockNum)}`;
  if (taker === target) {
    const sentences = [`It was sent in block ${number(block.blockNum)}, and the recipient took it ${when}.${symbols}`];
    return { title: linked(`Verified: ${what} went to ${target}.`), sentences };
  }
  const sentences = [`Account ${taker} took it back ${when}.`];
  return { tone: "waiting", title: linked(`Taken back: ${what} did not go to ${target}.`), sentences };
}

function erasedAnswer(block: RecomputedBlock, id: Word, creator: RecomputedTransaction): Answer {
  const { blockNum, timestamp, transactions } = block;
  const consumers = transactions.filter(({ inputs }) => inputs.some(({ noteId }) => noteId && equalBytes(noteId, id)));
  return {
    tone: "good",
    title: [`Verified: this note was created and consumed within block ${number(blockNum)}.`],
    sentences: [
      "Miden erases such a note: the chain keeps its ID, but not what it held. A transaction pays its fee in this way.",
    ],
    rows: [
      blockRow(blockNum, timestamp),
      row("Created by", ...transactionLine(creator)),
      { name: "Consumed by", lines: consumers.map(transactionLine) },
      row("Note", { hash: wordToHex(id) }),
    ],
    blockNum,
  };
}
