// Standard notes, faucets and note files, in the layouts of miden-standards 0.18.

import { create, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { wordFromHex, wordOf } from "#merkle/bytes";
import type { AccountId } from "#protocol/account";
import { NoteFileSchema, type NoteFileV1Schema } from "#protocol/messages";
import { FAUCET_SLOTS, P2ID_ROOT, P2IDE_ROOT } from "#protocol/standards";
import type { AccountSpec } from "./account.ts";
import type { NoteSpec } from "./note.ts";
import type { Entry } from "./values.ts";

/** The tag that a payment to this account has: the first 14 bits of its ID. */
export const tagFor = ({ prefix }: AccountId): number => Number((prefix >> 50n) << 18n);

export function p2id(target: AccountId, ...assets: Entry[]): NoteSpec {
  const storage = [target.suffix, target.prefix, 0, 0];
  return { tag: tagFor(target), assets, storage, scriptRoot: wordFromHex(P2ID_ROOT) };
}

/** A height of zero means none. */
export function p2ide(
  target: AccountId,
  reclaimer: AccountId,
  [reclaim, timelock]: number[],
  ...assets: Entry[]
): NoteSpec {
  const storage = [reclaimer.suffix, reclaimer.prefix, target.suffix, target.prefix, reclaim, timelock];
  return { ...p2id(target, ...assets), storage, scriptRoot: wordFromHex(P2IDE_ROOT) };
}

/** It has the storage that describes a token, and none of a real faucet's code. The name may have 32 bytes. */
export function faucet(
  account: AccountId,
  symbol: string,
  decimals: number,
  name = symbol,
  maxSupply = 10n ** 12n,
): AccountSpec {
  const letters = [...symbol].reduce((sum, letter) => sum * 26n + BigInt(letter.charCodeAt(0) - 65), 0n);
  const text = new TextEncoder().encode(name);
  const nameWords = new Uint8Array(64);
  for (const [i, byte] of [text.length, ...text].entries()) nameWords[i + Math.floor(i / 7)] = byte;
  const config = wordOf(0, maxSupply, decimals, letters * 26n + BigInt(symbol.length));
  const values = [config, nameWords.slice(0, 32), nameWords.slice(32)];
  return { account, slots: Object.fromEntries(FAUCET_SLOTS.map((slot, i) => [slot, values[i]])) };
}

/** The bytes of a `.mno` file. */
export const noteFile = (file: MessageInitShape<typeof NoteFileV1Schema>): Uint8Array =>
  toBinary(NoteFileSchema, create(NoteFileSchema, { version: { case: "v1", value: file } }));
