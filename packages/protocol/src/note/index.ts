// Notes, which carry assets between accounts: their metadata, their ID, and the nullifier that is published when one
// is spent.

export { readNote } from "./note.ts";
export {
  type NoteHeader,
  type NoteMetadata,
  type NoteWords,
  readAttachments,
  readMetadata,
  readNoteHeader,
  readSyncMetadata,
} from "./note-header.ts";
export { nullifierPrefix } from "./nullifier.ts";
