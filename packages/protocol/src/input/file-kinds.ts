// Files that people give in the place of another, told by their first bytes. Nothing of a file is ever quoted.

const KINDS: [start: RegExp, reason: string][] = [
  [/^$/, "it is empty"],
  // Up to 0.16, Miden's files opened with a name. Now an account lies inside a version 1 file, each behind its length,
  // and opens with its own version and ID.
  [
    // biome-ignore lint/suspicious/noControlCharactersInRegex: these are protobuf's field tags.
    /^acct|^(\n[\x80-\xff]*[^\x80-\xff]){2}\x08\x01\x12/,
    "it is an account file. Keep it to yourself, since it may hold the account's secret keys",
  ],
  [/^note[^\t-~]/, "it is a note file of an older Miden, whose notes are on no chain of 0.18"],
];

/** A clause that says what the file is, if it is one of these. Whoever asks has already failed to read it. */
export function otherKindOfFile(bytes: Uint8Array, more: [start: RegExp, reason: string][] = []): string | undefined {
  const opening = String.fromCharCode(...bytes.subarray(0, 16));
  return [...KINDS, ...more].find(([start]) => start.test(opening))?.[1];
}
