// `.mno` files on disk. They are read in binary or as text. An error never quotes a file, since a wrong one is likely to
// hold secret keys.
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Client } from "#client";
import { MAX_NOTE_TEXT_BYTES, type NoteFile, noteBytesOf, readNoteFile } from "#client/internal";
import { otherKindOfFile } from "#protocol/input";
import { reasonOf, UserError } from "#system";
import type { Flag } from "../command.ts";
import { readPath } from "../values.ts";
import { readUpTo } from "./read-file.ts";

const EXPORT = "`miden-client export --note --export-type full ID` writes one";

/** What else commonly takes a note file's place, by its first bytes. */
const MISTAKES: [start: RegExp, reason: string][] = [
  [/^RDGL/, "it is one of Ridgeline's own files, such as a receipt, which `ridgeline verify` checks"],
  [/^(\xef\xbb\xbf)?\s*\{\s*"/, "it is JSON that is malformed, or has no note file in `data_base64`"],
  [/^(\xff\xfe|\xfe\xff|\xef\xbb\xbf|\r\n)/, "it was saved or sent as text, which changes its bytes. Get it again"],
  [/^\n/, "it is cut short, damaged, or of another release. Get it again"],
];

/** It can be repeated. Unlike other lists it is not split at commas, which a path may hold. */
export const NOTE_FLAG: Flag<string[]> = {
  placeholder: "FILE",
  help: "A .mno note file, in binary or as text, whose note to find and follow",
  read: (texts, name) => texts.map((text) => readPath(text, name)),
};

export const loadNoteFiles = (paths: string[]): Promise<Uint8Array[]> =>
  Promise.all(paths.map(async (path) => (await loadNoteFile(path)).bytes));

export async function loadNoteFile(path: string): Promise<{ bytes: Uint8Array; file: NoteFile }> {
  const bytes = noteBytesOf(new Uint8Array(await readUpTo(path, MAX_NOTE_TEXT_BYTES)));
  const file = readNoteFile(bytes);
  if (file) return { bytes, file };
  throw new UserError(`${path} is not a note file of Miden 0.18: ${otherKindOfFile(bytes, MISTAKES) ?? EXPORT}.`);
}

/** Writes each note as `ID.mno`. Only the owner can read them, since they hold private notes. */
export async function saveNoteFiles(source: Pick<Client, "getNoteFile">, ids: string[], folder: string): Promise<void> {
  const failed = (error: unknown) => {
    throw new UserError(`Cannot write to ${folder}: ${reasonOf(error)}.`);
  };
  await mkdir(folder, { recursive: true, mode: 0o700 }).catch(failed);
  for (const id of ids) {
    await writeFile(join(folder, `${id}.mno`), await source.getNoteFile(id), { mode: 0o600 }).catch(failed);
  }
}
