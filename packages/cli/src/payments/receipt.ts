// What `ridgeline proof` needs for a payment receipt: the note's ID and its details. Nothing here is trusted, since
// the finished receipt is verified as a whole.
import { fetchNotes, type NoteFile, type Rpc, readDetails } from "#client/internal";
import { wordFromHex, wordToHex } from "#merkle/bytes";
import type { NoteDetails } from "#protocol/messages";
import { noteId, readSyncMetadata } from "#protocol/note";
import { readWord } from "#protocol/wire";
import { UserError } from "#system";

/** A partial file's note is looked for by its tag, which many notes share, in the blocks up to `to`. */
export async function idOfFile(rpc: Rpc, file: NoteFile, to: number): Promise<string> {
  if (file.kind !== "partial") return file.id;
  const details = wordFromHex(file.detailsCommitment);
  for await (const [page] of rpc.pages("syncNotes", { noteTags: [file.tag] }, [file.from, to])) {
    for (const record of page.blocks.flatMap(({ notes }) => notes)) {
      const { metadataWord, attachmentsCommitment } = readSyncMetadata(record.metadata, "metadata");
      const id = wordToHex(readWord(record.inclusionProof?.noteId?.id, "note_id"));
      if (id === wordToHex(noteId(details, metadataWord, attachmentsCommitment))) return id;
    }
  }
  throw new UserError(`The file's note is not on this chain by block ${to}, so there is no payment to prove yet.`);
}

/** From the file if it has them, and otherwise from the gateway, which has those of public notes. */
export async function detailsOf(
  rpc: Rpc,
  { id, isPublic }: { id: string; isPublic: boolean },
  file: NoteFile | undefined,
): Promise<NoteDetails | undefined> {
  if (file?.kind === "partial") return file.details;
  if (file?.kind === "full") return file.note.noteDetails;
  if (!isPublic) {
    throw new UserError(
      `Note ${id} is private, so its ID does not say what it pays. Give its partial or full note file instead.`,
    );
  }
  const entry = (await fetchNotes(rpc, [id])).get(id);
  readDetails(id, entry);
  return entry?.note?.noteDetails;
}
