// Forged notes are hashed here from their definition, not by packages/protocol, so that tests can hold one against the other.

import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { concat, type Word, wordOf, ZERO_WORD } from "#merkle/bytes";
import { hashElements, hashWords, merge } from "#merkle/hash";
import { type AccountId, assetIdFromWord } from "#protocol/account";
import { readOutputNote } from "#protocol/block";
import { externalScript } from "#protocol/mast";
import {
  type Note,
  type NoteDetails,
  NoteDetailsSchema,
  type NoteHeader,
  NoteHeaderSchema,
  type NoteMetadataSchema,
  NoteSchema,
  NoteType,
  NoteVersion,
  type OutputNote,
  OutputNoteSchema,
} from "#protocol/messages";
import { readNote } from "#protocol/note";
import { required } from "#protocol/wire";
import { noteScript } from "./program.ts";
import { accountIdMessage, type Entry, toWord, type WordLike, wordMessage } from "./values.ts";

export interface NoteSpec {
  tag: number;
  /** True unless stated. */
  public?: boolean;
  /** From `fungible` and `nonFungible`. */
  assets?: readonly Entry[];
  /** Up to 4, with up to 256 Words each and 512 in all. A scheme is at least 1. */
  attachments?: readonly { scheme: number; words: readonly WordLike[] }[];
  /** Up to 1,024 items. */
  storage?: readonly (number | bigint)[];
  /** Notes with the same number share a script root. */
  script?: number;
  /** Gives the note a script with this root and no code, as Miden's client gives a standard note. */
  scriptRoot?: Word;
  /** Makes the script about this many bytes longer under the same root. A node takes notes of up to 256 KB. */
  scriptPadding?: number;
  /** Found by trial, which takes some 65,000 hashes. `Forge.nullifier` is free where no note is needed. */
  nullifierPrefix?: number;
}

/** What a block shows of any note. */
export interface ShownNote {
  id: Word;
  detailsCommitment: Word;
  /** Binds the sender, type, tag and attachments. */
  metadataCommitment: Word;
  header: NoteHeader;
  /** As a block carries it. */
  output: OutputNote;
}

export interface ForgedNote extends ShownNote {
  nullifier: Word;
  sender: AccountId;
  tag: number;
  public: boolean;
  scriptRoot: Word;
  /** With its details, even if it is private and the chain has only their hash. */
  whole: Note;
  details: NoteDetails;
}

/** Takes a note that somebody else has made. Throws a ProtocolError if it is malformed. */
export function shownNote(output: OutputNote, path: string): ShownNote {
  const { metadata, attachments, ...hashes } = readOutputNote(output, path);
  const { id, detailsCommitment, metadataWord, attachmentsCommitment } = hashes;
  const schemes = schemesOf(attachments);
  const header = headerOf(metadata, schemes, attachmentsCommitment, detailsCommitment);
  return { id, detailsCommitment, metadataCommitment: merge(metadataWord, attachmentsCommitment), header, output };
}

/** As `shownNote`, for a note with its details, which stay out of `output` if it is private. */
export function shownOfWhole(whole: Note): ShownNote {
  const { id, isPublic, detailsCommitment, metadataCommitment, attachmentsCommitment } = readNote(whole, "note").header;
  const { version, sender, noteType, tag } = required(whole.metadata, "note.metadata");
  const schemes = schemesOf(whole.noteAttachments?.attachments ?? []);
  const header = headerOf({ version, sender, noteType, tag }, schemes, attachmentsCommitment, detailsCommitment);
  return { id, detailsCommitment, metadataCommitment, header, output: outputOf(whole, header, isPublic) };
}

const outputOf = (whole: Note, header: NoteHeader, isPublic: boolean): OutputNote =>
  create(OutputNoteSchema, {
    note: isPublic
      ? { case: "public", value: { note: whole } }
      : { case: "private", value: { header, attachments: whole.noteAttachments } },
  });

const schemesOf = (attachments: readonly { scheme: number }[]) => [0, 1, 2, 3].map((i) => attachments[i]?.scheme ?? 0);

function headerOf(fields: MetadataInit, attachmentSchemes: number[], attachments: Word, details: Word): NoteHeader {
  return create(NoteHeaderSchema, {
    metadata: { ...fields, attachmentSchemes, attachmentsCommitment: wordMessage(attachments) },
    detailsCommitment: wordMessage(details),
  });
}

type MetadataInit = Pick<MessageInitShape<typeof NoteMetadataSchema>, "version" | "sender" | "noteType" | "tag">;

export function forgeNote(sender: AccountId, spec: NoteSpec, random: () => Word): ForgedNote {
  const { tag, public: isPublic = true, assets = [], attachments = [], storage = [] } = spec;
  const script = spec.scriptRoot
    ? { root: spec.scriptRoot, message: externalScript(spec.scriptRoot) }
    : noteScript(spec.script ?? 0, spec.scriptPadding ?? 0);
  const schemes = schemesOf(attachments);
  const packedSchemes = schemes.reduceRight((packed, scheme) => (packed << 16n) | BigInt(scheme), 0n);

  const metadataWord = wordOf(sender.suffix + (isPublic ? 65n : 1n), sender.prefix, tag, packedSchemes);
  const attachmentsCommitment = hashWords(attachments.map(({ words }) => hashWords(words.map(toWord))));
  const storageCommitment = hashElements(concat(storage.map((item) => wordOf(item, 0, 0, 0).subarray(0, 8))));
  const assetsCommitment = hashWords(assets.flat().map(toWord));
  const { serial, nullifier } = findSerial(random, spec.nullifierPrefix, [
    script.root,
    storageCommitment,
    assetsCommitment,
    metadataWord,
    attachmentsCommitment,
  ]);
  const recipient = merge(merge(merge(serial, ZERO_WORD), script.root), storageCommitment);
  const detailsCommitment = merge(recipient, assetsCommitment);
  const metadataCommitment = merge(metadataWord, attachmentsCommitment);

  const noteType = isPublic ? NoteType.PUBLIC : NoteType.PRIVATE;
  const metadata = { version: NoteVersion.V1, sender: accountIdMessage(sender), noteType, tag };
  const header = headerOf(metadata, schemes, attachmentsCommitment, detailsCommitment);
  const noteAttachments = {
    attachments: attachments.map(({ scheme, words }) => ({ scheme, words: words.map(wordMessage) })),
  };
  const noteDetails = {
    assets: assets.map(([id, value]) => ({ assetId: assetIdFromWord(toWord(id)), value: wordMessage(value) })),
    recipient: {
      serialNum: wordMessage(serial),
      script: script.message,
      storage: { items: storage.map((item) => ({ value: BigInt(item) })) },
    },
  };
  const details = create(NoteDetailsSchema, noteDetails);
  const whole = create(NoteSchema, { metadata, noteDetails: details, noteAttachments });
  const output = outputOf(whole, header, isPublic);

  const id = merge(detailsCommitment, metadataCommitment);
  const facts = { id, nullifier, sender, tag, public: isPublic, scriptRoot: script.root };
  return { ...facts, detailsCommitment, metadataCommitment, header, whole, details, output };
}

function findSerial(random: () => Word, prefix: number | undefined, rest: Word[]): { serial: Word; nullifier: Word } {
  if (prefix !== undefined) checkPrefix(prefix);
  for (let serial = random(); ; ) {
    const nullifier = hashWords([serial, ...rest]);
    if (prefix === undefined || ((nullifier[31] << 8) | nullifier[30]) === prefix) return { serial, nullifier };
    serial = nullifier;
  }
}

export function forgeNullifier(prefix: number, random: () => Word): Word {
  checkPrefix(prefix);
  const nullifier = random();
  // The zero keeps the element inside the field under any prefix.
  nullifier.set([0, prefix & 0xff, prefix >> 8], 29);
  return nullifier;
}

function checkPrefix(prefix: number): void {
  if ((prefix & 0xffff) !== prefix) throw new RangeError(`a nullifier prefix has 16 bits; ${prefix} does not fit`);
}
