// Files that people give in the place of another, told by their first bytes. Nothing of a file is ever quoted.

const KINDS: [start: RegExp, reason: string][] = [
  [/^$/, "it is empty"],
  // Up to Miden 0.16, a file opened with "acct" or "note". Now it is protobuf. An account file has field 1 (0x0a and a
  // length) twice, for the version 1 file and the account in it. Then come the account's version and the tag of its ID.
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
