// A transaction in words, taken from its verified block and from details that hash to its notes' IDs. No DOM.
import { type FullNote, fetchNotes, lie, readDetails } from "#client/internal";
import { isZeroWord, wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { isPublicNote } from "#protocol/downloads";
import type { PayToId } from "#protocol/standards";
import { decodeNote } from "#standards";
import type { Tokens } from "#standards/words";
import { type Answer, type Line, row, shortLink } from "./answer.ts";
import { blockRow, isInTree, noteLine } from "./blocks.ts";
import { conditions, holdings } from "./note-line.ts";
import type { Prover } from "./prove.ts";
import { counted, number } from "./words.ts";

/** Of the consumed notes, and of the created ones. Further notes are shown without what they hold. */
const MAX_OPENED_NOTES = 10;

/** A block shows most consumed notes only by their nullifiers. `consumedIds` are the gateway's word on which they are. */
export async function transactionAnswer(
  prover: Prover,
  id: string,
  blockNum: number,
  consumedIds: string[],
): Promise<Answer> {
  const [{ proven, block }, { tokensOf }] = await Promise.all([prover.block(blockNum), prover.accounts()]);
  const transaction = block.transactions.find((each) => wordToHex(each.id) === id);
  if (!transaction) throw lie(`it names block ${number(blockNum)}, which does not hold this transaction`);
  const { accountId, initial, inputs, outputs } = transaction;
  const account = accountIdToHex(accountId);

  const createdIds = outputs.filter(isPublicNote).map((note) => wordToHex(note.id));
  const entries = await fetchNotes(
    prover.rpc,
    [consumedIds, createdIds].flatMap((ids) => ids.slice(0, MAX_OPENED_NOTES)),
  );
  const opened = [...entries].filter(([, entry]) => entry.note?.noteDetails).map((each) => readDetails(...each));
  const tokens = await tokensOf(opened.flatMap(({ details }) => details.assets));

  const consumed = inputs.map(({ nullifier, noteId }): Line => {
    const note = opened.find((each) => each.nullifier === wordToHex(nullifier));
    if (note) return openedLine(note, tokens, ({ target }) => (target === account ? "" : ", taken back"));
    return noteId ? [shortLink(wordToHex(noteId))] : ["the note with nullifier ", { hash: wordToHex(nullifier) }];
  });
  const created = outputs.map((output) => {
    const note = opened.find((each) => each.id === wordToHex(output.id));
    // An erased note has details here only because another block has a copy, and what that copy pays is not paid here.
    if (!note || !isInTree(block, output.id)) return noteLine(block, output);
    const firstIn = entries.get(note.id)?.inclusionProof?.blockNum?.blockNum ?? blockNum;
    const copy = `, a copy of the note that the gateway has in block ${number(firstIn)}. A note pays only once`;
    return [...openedLine(note, tokens, conditions), firstIn < blockNum ? copy : ""];
  });
  return {
    tone: "good",
    title: [`Verified: this transaction went through in block ${number(blockNum)}.`],
    sentences: [
      `It consumed ${counted(inputs.length, "note")} and created ${number(outputs.length)}. ` +
        "Assets move between accounts in notes. Open one for its terms, its receipt, and whether it has been taken.",
    ],
    rows: [
      row("Account", { link: account }, isZeroWord(initial) ? ", which it created" : ""),
      blockRow(blockNum, block.timestamp),
      { name: "Consumed", lines: consumed },
      { name: "Created", lines: created },
      row("Transaction", { hash: id }),
    ],
    basis: proven,
    blockNum,
  };
}

/** `remark` ends the line of a payment. */
function openedLine({ id, details }: FullNote, tokens: Tokens, remark: (terms: PayToId) => string): Line {
  const terms = decodeNote(details);
  const payee = "target" in terms ? [", for ", shortLink(terms.target), remark(terms)] : [];
  return [...holdings(id, details.assets, tokens), ...payee];
}
