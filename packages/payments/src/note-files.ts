// The note files that payments are stored with, and those that payers hand over.

import { base64 } from "@scure/base";
import { ClientError } from "#client";
import { detailsCommitmentOf, type NoteFile, readNoteFile, termsOf } from "#client/internal";
import type { Ledger } from "./state/ledger.ts";
import { keyOf, type StoredPayment } from "./state/state.ts";
import { isKnown } from "./statuses.ts";
import { examine } from "./sync/arrivals.ts";
import type { View } from "./sync/blocks.ts";
import { addDelivered } from "./sync/deliveries.ts";

export async function noteFileOf(ledger: Ledger, id: string): Promise<Uint8Array> {
  const file = await ledger.read(({ get }) => get<string>(keyOf("file", id)));
  if (!file) throw new ClientError("not-found", `note ${id} is no payment, or has been pruned`);
  return base64.decode(file);
}

/** Delivers the notes that have a file's details. Returns false if they are a payment's already. */
export async function addNoteFile(
  view: View,
  ledger: Ledger,
  file: Exclude<NoteFile, { kind: "id" }>,
  scan: boolean,
): Promise<boolean> {
  const details = file.kind === "full" ? file.note.noteDetails : file.details;
  const commitment = detailsCommitmentOf(details);
  const state = await ledger.read((state) => state);
  const target = termsOf(details)?.target ?? "";
  if (!state.payees.get(target))
    throw new ClientError("not-found", "the note file is no payment to a followed account");

  const notes = [...state.undelivered.rows.values()]
    .filter(({ detailsCommitment }) => detailsCommitment === commitment)
    .map((sighting) => ({ sighting, details }));
  if (notes.length > 0) {
    // A note that is no payment stays undelivered. It would become one if another call, before this write, followed its
    // account from an earlier block.
    const arrivals = (await examine(view, state, notes, scan)).filter(({ payment }) => payment);
    await ledger.update((draft) => addDelivered(draft, arrivals));
    if (arrivals.length > 0) return true;
    throw new ClientError("not-found", "the note is no payment: it is a copy of an earlier one, or holds no asset");
  }

  if (file.kind === "full" && (await ledger.read((draft) => isKnown(draft, file.id)))) return false;
  // A partial file has no ID, so it is held against each payment to its account.
  for (const { id, to } of file.kind === "partial" ? await ledger.list<StoredPayment>(keyOf("payment")) : []) {
    const stored = to === target && readNoteFile(await noteFileOf(ledger, id));
    if (stored && stored.kind === "full" && detailsCommitmentOf(stored.note.noteDetails) === commitment) return false;
  }
  throw new ClientError("not-found", `up to block ${view.chain.tip.blockNum}, no undelivered note has these details`);
}
