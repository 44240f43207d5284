import { fromBinary } from "@bufbuild/protobuf";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex, assetOf, readAccountId } from "#protocol/account";
import { downloadPath } from "#protocol/downloads";
import { NoteSchema } from "#protocol/messages";
import { readNoteDetails, readNoteHeader, storageItems } from "#protocol/note";
import { decodeStorage, type StandardNote } from "#protocol/standards";
import { required } from "#protocol/wire";
import {
  type ChainView,
  type FirstNote,
  readFirstCopy,
  readPayments,
  readSpends,
  type TransactionPlace,
} from "#store/read";
import { plainAsset, tokensOf } from "./accounts.ts";
import { withTimes } from "./blocks.ts";
import type { Note, Payment, PaymentPage, Terms } from "./shapes.ts";
import { creatorOf, recordAt } from "./transactions.ts";

type Untimed = Omit<Payment, "time">;

export async function lookUpNote(view: ChainView, id: string): Promise<Note | undefined> {
  const first = await readFirstCopy(view, id);
  const found = first ? (await withSpends(view, [describe(view, first)]))[0] : await erasedNote(view, id);
  if (!found) return undefined;
  const [note] = await withTimes(view, [{ ...found, transaction: await creatorOf(view, found) }]);
  return { ...note, tokens: await tokensOf(view, assetsIn(note)) };
}

export async function listPayments(
  view: ChainView,
  page: { target: string; last: number; limit: number },
): Promise<PaymentPage> {
  const { notes, next } = await readPayments(view, page);
  const described = notes.map((note) => ({ ...describe(view, note), transaction: note.transaction }));
  const payments = await withTimes(view, await withSpends(view, described));
  return { payments, tokens: await tokensOf(view, payments.flatMap(assetsIn)), next: next?.toString() };
}

function describe({ edge }: ChainView, { id, blockNum, message }: FirstNote): Untimed {
  const { metadata, noteDetails } = fromBinary(NoteSchema, message);
  const { sender, tag } = required(metadata, "metadata");
  const note = {
    id,
    blockNum,
    sender: accountIdToHex(readAccountId(sender, "sender")),
    tag,
    isPublic: noteDetails !== undefined,
    proof: downloadPath(edge.genesis, { kind: "note", leaves: blockNum, id }),
  };
  if (!noteDetails) return note;
  const { opening } = readNoteDetails(noteDetails, "note_details");
  const scriptRoot = wordToHex(opening.scriptRoot);
  const terms = termsOf(decodeStorage(scriptRoot, storageItems(noteDetails)));
  return { ...note, assets: opening.assets.map(assetOf).map(plainAsset), scriptRoot, terms };
}

function termsOf(note: StandardNote): Terms {
  switch (note.kind) {
    case "SWAP":
      return { ...note, requested: plainAsset(note.requested) };
    case "PSWAP":
      return { ...note, requested: plainAsset(note.requested), minFill: String(note.minFill) };
    case "MINT":
    case "BURN":
      return { ...note, asset: plainAsset(note.asset) };
    default:
      return note;
  }
}

function assetsIn({ assets = [], terms }: Untimed) {
  if (terms && "requested" in terms) return [...assets, terms.requested];
  return terms && "asset" in terms ? [...assets, terms.asset] : assets;
}

const consumedBy = ({ id, blockNum, account }: TransactionPlace) => ({ blockNum, by: account, transaction: id });

async function withSpends(view: ChainView, notes: readonly Untimed[]): Promise<Untimed[]> {
  const spends = await readSpends(
    view,
    notes.filter(({ isPublic }) => isPublic),
    "spent",
  );
  return notes.map((note) => {
    const spend = spends.get(note.id);
    if (spend) return { ...note, consumed: consumedBy(spend) };
    return note.isPublic ? { ...note, unspentIn: { from: note.blockNum, to: view.tip } } : note;
  });
}

/** An erased note is in no note tree. Its header is among the inputs of the transaction that consumed it. */
async function erasedNote(view: ChainView, id: string): Promise<Untimed | undefined> {
  const spend = (await readSpends(view, [{ id, blockNum: 0 }], "erased")).get(id);
  if (!spend) return undefined;
  const inputs = required((await recordAt(view, spend)).header, "header").inputNotes;
  const headers = inputs.flatMap(({ header }) => (header ? readNoteHeader(header, "input") : []));
  const { sender, tag, isPublic } = required(
    headers.find((header) => wordToHex(header.id) === id),
    "an erased note's header",
  );
  const { blockNum } = spend;
  return { id, blockNum, sender: accountIdToHex(sender), tag, isPublic, isErased: true, consumed: consumedBy(spend) };
}
