// A note with its details. Apart from note-header.ts because it needs the MAST reader.

import { type Word, ZERO_WORD } from "#merkle/bytes";
import { hashElements, hashWords, merge } from "#merkle/hash";
import { readAsset } from "../account/asset.ts";
import type { Asset } from "../gen/asset_pb.ts";
import type { Note as NoteMessage, NoteStorage } from "../gen/note_pb.ts";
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

/** Derives what a full note leaves out on the wire: its ID, its script root and its nullifier. */
export function readNote(message: NoteMessage | undefined, path: string): Note {
  const note = required(message, path);
  const attachments = readAttachments(note.noteAttachments, `${path}.note_attachments`);
  const metadata = readMetadata(note.metadata, attachments, `${path}.metadata`);

  const details = required(note.noteDetails, `${path}.note_details`);
  const at = `${path}.note_details.recipient`;
  const recipient = required(details.recipient, at);
  const serialNum = readWord(recipient.serialNum, `${at}.serial_num`);
  const script = scriptRoot(recipient.script, `${at}.script`);
  const storage = storageCommitment(required(recipient.storage, `${at}.storage`), `${at}.storage.items`);
  const assets = assetsCommitment(details.assets, `${path}.note_details.assets`);

  const recipientDigest = merge(merge(merge(serialNum, ZERO_WORD), script), storage);
  return {
    header: noteHeader(merge(recipientDigest, assets), metadata),
    attachmentCommitments: attachments.commitments,
    scriptRoot: script,
    nullifier: hashWords([serialNum, script, storage, assets, metadata.metadataWord, metadata.attachmentsCommitment]),
  };
}

function storageCommitment({ items }: NoteStorage, path: string): Word {
  checkCount(items.length, MAX_NOTE_STORAGE_ITEMS, path);
  const elements = new DataView(new ArrayBuffer(8 * items.length));
  for (const [i, item] of items.entries()) elements.setBigUint64(8 * i, readFelt(item, `${path}[${i}]`), true);
  return hashElements(new Uint8Array(elements.buffer));
}

function assetsCommitment(messages: readonly Asset[], path: string): Word {
  checkCount(messages.length, MAX_ASSETS_PER_NOTE, path);
  const assets = messages.map((asset, i) => readAsset(asset, `${path}[${i}]`));
  const assetIds = assets.map(([assetId]) => assetId);
  checkDistinct(assetIds, path, "asset");
  return hashWords(assets.flat());
}
