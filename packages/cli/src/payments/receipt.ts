// What `ridgeline proof` needs for a payment receipt: the note's ID and its details. Nothing here is trusted, since
// the finished receipt is verified as a whole.
import { fetchNotes, type NoteFile, type Range, type Rpc, readDetails, targetTagOf } from "#client/internal";
import { wordFromHex, wordToHex } from "#merkle/bytes";
import type { NoteDetails } from "#protocol/messages";
import { noteId, readSyncMetadata } from "#protocol/note";
import { readWord } from "#protocol/wire";
import { UserError } from "#system";

/**
 * A partial file's note is looked for in the blocks up to `to`, by tags, which many notes share. The file's block and
 * tag are only hints, so the search goes on to the earlier blocks, and to the tag of a standard payment to the same target.
 */
export async function idOfFile(rpc: Rpc, file: NoteFile, to: number): Promise<string> {
  if (file.kind !== "partial") return file.id;
  const details = wordFromHex(file.detailsCommitment);
  const usual = targetTagOf(file.details);
  const tags = [...new Set(file.tag === 0 ? [...usual, 0] : [file.tag, ...usual])];
  // Two notes can have the same details, so those that agree with the hint come first.
  const ranges: Range[] = [
    [file.from, to],
    [0, Math.min(file.from - 1, to)],
  ];
  for (const [tag, range] of tags.flatMap((tag) => ranges.map((range) => [tag, range] as const))) {
    for await (const [page] of rpc.pages("syncNotes", { noteTags: [tag] }, range)) {
      for (const record of page.blocks.flatMap(({ notes }) => notes)) {
        const { metadataWord, attachmentsCommitment } = readSyncMetadata(record.metadata, "metadata");
        const id = wordToHex(readWord(record.inclusionProof?.noteId?.id, "note_id"));
        if (id === wordToHex(noteId(details, metadataWord, attachmentsCommitment))) return id;
      }
    }
  }
  throw new UserError(
    `The file's note is not on this chain by block ${to} with the tag ${tags.join(" or ")}, so there is no payment to prove yet. If it was sent with another tag, give its full note file.`,
  );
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
