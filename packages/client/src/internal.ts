// The parts of the client that the other packages use too. Unlike index.ts, this is not public and may change.

export { inParallel, until } from "./async.ts";
export { ClientError, lie, messageOf, proving, typed } from "./errors.ts";
export {
  accountIdMessage,
  accountIdOf,
  argument,
  checkKeys,
  invalid,
  mistake,
  parseAddress,
  parseInteger,
  parseTag,
  parseWord,
} from "./input.ts";
export { chunks } from "./lists.ts";
export { REVEALS } from "./options.ts";
export { MAX_NOTE_TEXT_BYTES, type NoteFile, noteBytesOf, readNoteFile, targetTagOf } from "./payments/note-file.ts";
export { addPayment } from "./payments/receipt.ts";
export { AccountReader } from "./reads/accounts.ts";
export { noteScript } from "./reads/note-reads.ts";
export { assetOf, decodeNote, fetchNotes, readDetails, readFullNote } from "./reads/notes.ts";
export { type Fetch, httpError, MAX_BODY_BYTES, retrying, secondsOf } from "./rpc/http.ts";
export { type Range, type Request, Rpc } from "./rpc/rpc.ts";
export { textOf } from "./text.ts";
export type { AccountDetails } from "./types.ts";
