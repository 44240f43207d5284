// A transaction in words, taken from its verified block and from details that hash to its notes' IDs. No DOM.
import { type FullNote, fetchNotes, lie, readDetails } from "#client/internal";
import { isZeroWord, wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { isPublicNote } from "#protocol/downloads";
import { decodeNote } from "#standards";
import { describeAmount, type Tokens } from "#standards/words";
import { type Answer, type Line, row, shortLink } from "./answer.ts";
import { blockRow, noteLine } from "./blocks.ts";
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

  const createdIds = outputs.filter(isPublicNote).map((note) => wordToHex(note.id));
  const entries = await fetchNotes(
    prover.rpc,
    [consumedIds, createdIds].flatMap((ids) => ids.slice(0, MAX_OPENED_NOTES)),
  );
  const opened = [...entries].filter(([, entry]) => entry.note?.noteDetails).map((each) => readDetails(...each));
  const tokens = await tokensOf(opened.flatMap(({ details }) => details.assets));

  const consumed = inputs.map(({ nullifier, noteId }): Line => {
    const note = opened.find((each) => each.nullifier === wordToHex(nullifier));
    if (note) return openedLine(note, tokens);
    return noteId ? [shortLink(wordToHex(noteId))] : ["the note with nullifier ", { hash: wordToHex(nullifier) }];
  });
  const created = outputs.map((output) => {
    const note = opened.find((each) => each.id === wordToHex(output.id));
    return note ? openedLine(note, tokens) : noteLine(block, output);
  });
  return {
    tone: "good",
    title: [`Verified: this transaction went through in block ${number(blockNum)}.`],
    sentences: [
      `It consumed ${counted(inputs.length, "note")} and created ${number(outputs.length)}. ` +
        "Assets move between accounts in notes. Open one for its terms, its receipt, and whether it has been taken.",
    ],
    rows: [
      row("Account", { link: accountIdToHex(accountId) }, isZeroWord(initial) ? ", which it created" : ""),
      blockRow(blockNum, block.timestamp),
      { name: "Consumed", lines: consumed },
      { name: "Created", lines: created },
      row("Transaction", { hash: id }),
    ],
    basis: proven,
    blockNum,
  };
}

function openedLine({ id, details }: FullNote, tokens: Tokens): Line {
  const terms = decodeNote(details);
  const { assets } = details;
  const label = assets.map((asset) => describeAmount(asset, tokens)).join(" and ") || "nothing";
  const faucets = assets.flatMap(({ faucet }, i) => [i === 0 ? " of faucet " : " and ", shortLink(faucet)]);
  return [{ link: id, label }, ...faucets, ...("target" in terms ? [", for ", shortLink(terms.target)] : [])];
}
