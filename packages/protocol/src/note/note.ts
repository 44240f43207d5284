// A note with its details: the assets that it carries, and the serial number, script and storage that say who can
// consume it. The sources are `note/recipient.rs` and `note/nullifier.rs` in the crate miden-protocol.
//
// This is apart from note-header.ts so that a bundle which reads only headers can leave the MAST reader out.

import { type Word, ZERO_WORD } from "#merkle/bytes";
import { hashElements, hashWords, merge } from "#merkle/hash";
import { readAsset } from "../account/asset.ts";
import type { Asset } from "../gen/asset_pb.ts";
import type { NoteDetails, Note as NoteMessage, NoteStorage } from "../gen/note_pb.ts";
import { scriptRoot } from "../mast/mast.ts";
import { checkCount, checkDistinct, readFelt, readWord, required } from "../wire/fields.ts";
import { MAX_ASSETS_PER_NOTE, MAX_NOTE_STORAGE_ITEMS } from "../wire/limits.ts";
import { type NoteHeader, noteHeader, readAttachments, readMetadata } from "./note-header.ts";

export interface Note {
  header: NoteHeader;
  attachmentCommitments: Word[];
  scriptRoot: Word;
  nullifier: Word;
}

/** All that a note's details commit to. Only the serial number stays hidden, behind its hash. */
export interface Opening {
  serialHash: Word;
  scriptRoot: Word;
  /** Eight little-endian bytes an item. */
  storage: Uint8Array;
  assets: [assetId: Word, value: Word][];
}

/** Derives what a full note leaves out on the wire: its ID, its script root and its nullifier. */
export function readNote(message: NoteMessage | undefined, path: string): Note {
  const note = required(message, path);
  const attachments = readAttachments(note.noteAttachments, `${path}.note_attachments`);
  const metadata = readMetadata(note.metadata, attachments, `${path}.metadata`);
  const { serialNum, opening } = readNoteDetails(note.noteDetails, `${path}.note_details`);
  const { details, storage, assets } = commitmentsOf(opening);
  const { scriptRoot } = opening;
  return {
    header: noteHeader(details, metadata),
    attachmentCommitments: attachments.commitments,
    scriptRoot,
    nullifier: hashWords([
      serialNum,
      scriptRoot,
      storage,
      assets,
      metadata.metadataWord,
      metadata.attachmentsCommitment,
    ]),
  };
}

export function readNoteDetails(message: NoteDetails | undefined, path: string): { serialNum: Word; opening: Opening } {
  const details = required(message, path);
  const at = `${path}.recipient`;
  const recipient = required(details.recipient, at);
  const serialNum = readWord(recipient.serialNum, `${at}.serial_num`);
  const opening = {
    serialHash: merge(serialNum, ZERO_WORD),
    scriptRoot: scriptRoot(recipient.script, `${at}.script`),
    storage: readStorage(required(recipient.storage, `${at}.storage`), `${at}.storage.items`),
    assets: readAssets(details.assets, `${path}.assets`),
  };
  return { serialNum, opening };
}

/** A note's storage, as `decodeStorage` and `readPayToId` take it. */
export const storageItems = ({ recipient }: NoteDetails): bigint[] =>
  recipient?.storage?.items.map(({ value }) => value) ?? [];

/** `details` goes into the note's ID. `storage` and `assets` go into that, and also into the nullifier. */
export function commitmentsOf(opening: Opening): { details: Word; storage: Word; assets: Word } {
  const storage = hashElements(opening.storage);
  const assets = hashWords(opening.assets.flat());
  const recipient = merge(merge(opening.serialHash, opening.scriptRoot), storage);
  return { details: merge(recipient, assets), storage, assets };
}

function readStorage({ items }: NoteStorage, path: string): Uint8Array {
  checkCount(items.length, MAX_NOTE_STORAGE_ITEMS, path);
  const elements = new DataView(new ArrayBuffer(8 * items.length));
  for (const [i, item] of items.entries()) elements.setBigUint64(8 * i, readFelt(item, `${path}[${i}]`), true);
  return new Uint8Array(elements.buffer);
}

function readAssets(messages: readonly Asset[], path: string): Opening["assets"] {
  checkCount(messages.length, MAX_ASSETS_PER_NOTE, path);
  const assets = messages.map((asset, i) => readAsset(asset, `${path}[${i}]`));
  const assetIds = assets.map(([assetId]) => assetId);
  checkDistinct(assetIds, path, "asset");
  return assets;
}
