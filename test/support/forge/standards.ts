// Standard notes, faucets and note files for forged chains, encoded here from miden-standards' own layouts.

import { create, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { wordFromHex, wordOf } from "#merkle/bytes";
import type { AccountId } from "#protocol/account";
import { NoteFileSchema } from "#protocol/messages";
import { required } from "#protocol/wire";
import recorded from "../../fixtures/standards.json" with { type: "json" };
import type { AccountSpec } from "./account.ts";
import type { ForgedNote, NoteSpec } from "./note.ts";
import type { Entry } from "./values.ts";

/** The tag that a payment to this account has: the first 14 bits of its ID. */
export const tagFor = ({ prefix }: AccountId): number => Number((prefix >> 50n) << 18n);

export function p2id(target: AccountId, ...assets: Entry[]): NoteSpec {
  const storage = [target.suffix, target.prefix, 0, 0];
  return { tag: tagFor(target), assets, storage, scriptRoot: wordFromHex(recorded.scriptRoots.P2ID) };
}

export function p2ide(target: AccountId, reclaimer: AccountId, [reclaim, timelock]: number[], asset: Entry): NoteSpec {
  const storage = [reclaimer.suffix, reclaimer.prefix, target.suffix, target.prefix, reclaim, timelock];
  return { ...p2id(target, asset), storage, scriptRoot: wordFromHex(recorded.scriptRoots.P2IDE) };
}

/** The name must fit one Word: 27 bytes. */
export function faucet(account: AccountId, symbol: string, decimals: number, name = symbol): AccountSpec {
  const letters = [...symbol].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 65, 0);
  const text = new TextEncoder().encode(name);
  const nameWord = new Uint8Array(32);
  for (const [i, byte] of [text.length, ...text].entries()) nameWord[i + Math.floor(i / 7)] = byte;
  const slots = {
    "miden::standards::faucets::fungible::token_config": wordOf(0, 10 ** 12, decimals, letters * 26 + symbol.length),
    "miden::standards::faucets::token_name_0": nameWord,
  };
  return { account, slots };
}

type Variant = Extract<MessageInitShape<typeof NoteFileSchema>["version"], { case: "v1" }>["value"]["variant"];

const noteFile = (variant: Variant) =>
  toBinary(NoteFileSchema, create(NoteFileSchema, { version: { case: "v1", value: { variant } } }));

export const idFile = ({ id }: ForgedNote) => noteFile({ case: "noteId", value: { id: { encoded: id } } });

export const partialFile = (note: ForgedNote) => hintedFile(note, note.tag, 0);

export const hintedFile = ({ details }: ForgedNote, tag: number, blockNum: number) =>
  noteFile({ case: "expectedNote", value: { details, syncHint: { tag, afterBlockNum: { blockNum } } } });

/** Its proof names the note and a block, and has no path. */
export function fullFile({ id, header, details, attachments }: ForgedNote, blockNum: number) {
  const { version, sender, noteType, tag } = required(header.metadata, "metadata");
  const note = { metadata: { version, sender, noteType, tag }, noteDetails: details, noteAttachments: attachments };
  const proof = { noteId: { id: { encoded: id } }, blockNum: { blockNum } };
  return noteFile({ case: "committedNote", value: { note, proof } });
}
