import { argument, decodeNote as decodeMessage } from "#client/internal";
import { decodeStorage, type StandardNote } from "#protocol/standards";
import { required } from "#protocol/wire";

/** A note's `details` from the client, or a receipt's `payment`. */
export type NoteContents = { scriptRoot: string } & (
  | { encoded: Uint8Array }
  | { storage: readonly (bigint | string)[] }
);

/** A note without details, such as somebody else's private note, is "unknown" too. */
export function decodeNote(contents: NoteContents | undefined): StandardNote {
  return contents
    ? decodeStorage(
        contents.scriptRoot,
        argument(() => storageOf(contents)),
      )
    : { kind: "unknown" };
}

function storageOf(contents: NoteContents): bigint[] {
  if ("storage" in contents) return contents.storage.map(BigInt);
  const { noteDetails } = decodeMessage(required(contents.encoded, "the details of a note"));
  return required(noteDetails?.recipient?.storage, "storage").items.map(({ value }) => value);
}
