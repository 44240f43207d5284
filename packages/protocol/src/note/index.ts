// Notes, which carry assets between accounts: their metadata, their ID, and the nullifier that is published when one
// is spent.

export { commitmentsOf, readNote, readNoteDetails, storageItems } from "./note.ts";
export {
  type NoteHeader,
  type NoteMetadata,
  type NoteWords,
  noteId,
  readAttachments,
  readMetadata,
  readNoteHeader,
  readNoteWords,
  readSyncMetadata,
} from "./note-header.ts";
export { nullifierPrefix } from "./nullifier.ts";
