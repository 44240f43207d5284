// What every note shows, public or private: its metadata, its attachments, and the ID that binds them to its details.
// The sources are `note/metadata.rs`, `note/attachment/mod.rs` and `note/note_id.rs` in the crate miden-protocol.

import { type Word, wordOf } from "#merkle/bytes";
import { hashWords, merge } from "#merkle/hash";
import { type AccountId, readAccountId } from "../account/account-id.ts";
import type { NoteAttachments, NoteHeader as NoteHeaderMessage, PartialNoteMetadata } from "../gen/note_pb.ts";
import type { NoteSyncMetadata } from "../gen/rpc_pb.ts";
import { ProtocolError } from "../wire/errors.ts";
import { checkCount, checkVersion, readWord, readWords, required } from "../wire/fields.ts";
import {
  MAX_ATTACHMENT_SCHEME,
  MAX_ATTACHMENT_WORDS_PER_NOTE,
  MAX_ATTACHMENTS,
  MAX_WORDS_PER_ATTACHMENT,
} from "../wire/limits.ts";

// The values of the NoteType enum. Importing the generated one would put its whole schema into the client's bundle.
const PRIVATE = 1;
const PUBLIC = 2;

/** The fields that the wire's three forms of metadata share. */
export type MetadataFields = Pick<PartialNoteMetadata, "version" | "sender" | "noteType" | "tag">;

export interface NoteMetadata {
  sender: AccountId;
  isPublic: boolean;
  tag: number;
  /** The sender, the type, the tag and the attachments' schemes, packed. */
  metadataWord: Word;
  attachmentsCommitment: Word;
}

export interface NoteHeader extends NoteMetadata {
  id: Word;
  detailsCommitment: Word;
  /** The ID is the hash of `detailsCommitment` and this. */
  metadataCommitment: Word;
}

/** The three Words that a note's ID is the hash of. */
export type NoteWords = Pick<NoteHeader, "detailsCommitment" | "metadataWord" | "attachmentsCommitment">;

export interface Attachments {
  schemes: number[];
  /** One for each attachment. */
  commitments: Word[];
}

export function noteId(detailsCommitment: Word, metadataWord: Word, attachmentsCommitment: Word): Word {
  return merge(detailsCommitment, merge(metadataWord, attachmentsCommitment));
}

export function noteHeader(detailsCommitment: Word, metadata: NoteMetadata): NoteHeader {
  const { sender, isPublic, tag, metadataWord, attachmentsCommitment } = metadata;
  const metadataCommitment = merge(metadataWord, attachmentsCommitment);
  const id = merge(detailsCommitment, metadataCommitment);
  return { id, detailsCommitment, metadataCommitment, sender, isPublic, tag, metadataWord, attachmentsCommitment };
}

export function readNoteHeader(message: NoteHeaderMessage | undefined, path: string): NoteHeader {
  const fields = readNoteWords(message, path);
  return noteHeader(fields.detailsCommitment, fields);
}

/** `readNoteHeader` without the hashing. */
export function readNoteWords(message: NoteHeaderMessage | undefined, path: string): NoteWords & NoteMetadata {
  const header = required(message, path);
  const metadataPath = `${path}.metadata`;
  const fields = required(header.metadata, metadataPath);
  checkVersion(fields.version, `${metadataPath}.version`);
  const schemes = fields.attachmentSchemes;
  checkCount(schemes.length, MAX_ATTACHMENTS, `${metadataPath}.attachment_schemes`);
  for (const scheme of schemes) if (scheme !== 0) checkScheme(scheme, `${metadataPath}.attachment_schemes`);
  const attachmentsCommitment = readWord(fields.attachmentsCommitment, `${metadataPath}.attachments_commitment`);
  const detailsCommitment = readWord(header.detailsCommitment, `${path}.details_commitment`);
  return Object.assign(packMetadata(fields, schemes, attachmentsCommitment, metadataPath), { detailsCommitment });
}

export function readMetadata(fields: MetadataFields | undefined, attachments: Attachments, path: string): NoteMetadata {
  const present = required(fields, path);
  checkVersion(present.version, `${path}.version`);
  return packMetadata(present, attachments.schemes, hashWords(attachments.commitments), path);
}

/** SyncNotes sends no details commitment. Until that is known, this cannot be checked against the note's ID. */
export function readSyncMetadata(message: NoteSyncMetadata | undefined, path: string): NoteMetadata {
  const { attachments } = required(message, path);
  checkCount(attachments.length, MAX_ATTACHMENTS, `${path}.attachments`);
  const commitments = attachments.map(({ scheme, payload }, i) => {
    checkScheme(scheme, `${path}.attachments[${i}].scheme`);
    const word = readWord(payload.value, `${path}.attachments[${i}].payload`);
    return payload.case === "value" ? hashWords([word]) : word;
  });
  return readMetadata(message, { schemes: attachments.map(({ scheme }) => scheme), commitments }, path);
}

export function readAttachments(message: NoteAttachments | undefined, path: string): Attachments {
  const { attachments } = required(message, path);
  checkCount(attachments.length, MAX_ATTACHMENTS, `${path}.attachments`);
  const wordCount = attachments.reduce((sum, { words }) => sum + words.length, 0);
  if (wordCount > MAX_ATTACHMENT_WORDS_PER_NOTE) {
    throw new ProtocolError(path, `has ${wordCount} words, over the limit of ${MAX_ATTACHMENT_WORDS_PER_NOTE}`);
  }
  const commitments = attachments.map(({ scheme, words }, i) => {
    const at = `${path}.attachments[${i}]`;
    checkScheme(scheme, `${at}.scheme`);
    if (words.length === 0) throw new ProtocolError(`${at}.words`, "is empty");
    checkCount(words.length, MAX_WORDS_PER_ATTACHMENT, `${at}.words`);
    return hashWords(readWords(words, `${at}.words`));
  });
  return { schemes: attachments.map(({ scheme }) => scheme), commitments };
}

function packMetadata(
  { sender: senderMessage, noteType, tag }: MetadataFields,
  schemes: readonly number[],
  attachmentsCommitment: Word,
  path: string,
): NoteMetadata {
  if (noteType !== PRIVATE && noteType !== PUBLIC) {
    throw new ProtocolError(`${path}.note_type`, `${noteType} is neither private nor public`);
  }
  const isPublic = noteType === PUBLIC;
  const sender = readAccountId(senderMessage, `${path}.sender`);
  const metadataWord = wordOf(sender.suffix, sender.prefix, tag, 0);
  // The suffix's spare low byte takes the version and the type; the last element takes 16 bits for each scheme.
  metadataWord[0] = isPublic ? 0x41 : 0x01;
  schemes.forEach((scheme, i) => {
    metadataWord[24 + 2 * i] = scheme & 0xff;
    metadataWord[25 + 2 * i] = scheme >>> 8;
  });
  return { sender, isPublic, tag, metadataWord, attachmentsCommitment };
}

function checkScheme(scheme: number, path: string): void {
  if (scheme < 1 || scheme > MAX_ATTACHMENT_SCHEME) {
    throw new ProtocolError(path, `${scheme} is not a scheme from 1 to ${MAX_ATTACHMENT_SCHEME}`);
  }
}
