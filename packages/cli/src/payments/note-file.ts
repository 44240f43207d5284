// Reads a `.mno` file from disk. An error never quotes the file, since a wrong one is likely to hold secret keys.
import { createReadStream } from "node:fs";
import { MAX_NOTE_FILE_BYTES, type NoteFile, readNoteFile } from "#client/internal";
import { concat } from "#merkle/bytes";
import { reasonOf, UserError } from "#system";
import type { Flag } from "../command.ts";
import { readPath } from "../values.ts";

const EXPORT = "`miden-client export --note --export-type full ID` writes one.";

/** What commonly takes a note file's place, by its first bytes. */
const MISTAKES: [start: RegExp, reason: string][] = [
  [/^$/, "it is empty."],
  // An account inside a version 1 file, each with its length, and then the account's own version and ID.
  [
    // biome-ignore lint/suspicious/noControlCharactersInRegex: these are protobuf's field tags.
    /^(\n[\x80-\xff]*[^\x80-\xff]){2}\x08\x01\x12/,
    "it is an account file. Keep it to yourself, since it may hold the account's secret keys.",
  ],
  [/^RDGL/, "it is one of Ridgeline's own files, such as a receipt, which `ridgeline verify` checks."],
  [/^(\xff\xfe|\xfe\xff|\xef\xbb\xbf|\r\n)/, "it was saved or sent as text, which changes its bytes. Get it again."],
  [/^\n/, "it is cut short, damaged, or of another release. Get it again."],
];

/** It can be repeated. Unlike other lists it is not split at commas, which a path may hold. */
export const NOTE_FLAG: Flag<string[]> = {
  placeholder: "FILE",
  help: "A .mno note file of Miden's client, whose note to find and follow",
  read: (texts, name) => texts.map((text) => readPath(text, name)),
};

export const loadNoteFiles = (paths: string[]): Promise<Uint8Array[]> =>
  Promise.all(paths.map(async (path) => (await loadNoteFile(path)).bytes));

export async function loadNoteFile(path: string): Promise<{ bytes: Uint8Array; file: NoteFile }> {
  // One byte past the limit is enough to refuse a larger file.
  const chunks = await createReadStream(path, { end: MAX_NOTE_FILE_BYTES })
    .toArray()
    .catch((error) => {
      throw new UserError(`Cannot read ${path}: ${reasonOf(error)}.`);
    });
  const bytes = concat(chunks);
  const file = readNoteFile(bytes);
  if (file) return { bytes, file };
  const opening = String.fromCharCode(...bytes.subarray(0, 16));
  const reason = MISTAKES.find(([start]) => start.test(opening))?.[1] ?? EXPORT;
  throw new UserError(`${path} is not a note file of Miden 0.18: ${reason}`);
}
