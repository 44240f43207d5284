// A note's script decides who can consume it, and its storage holds the script's arguments. The hash of a script, its
// root, identifies it. The layouts here are those of asm/standards/notes in miden-standards 0.18.

import { wordOf, wordToHex } from "#merkle/bytes";
import { readAssetIdWord, readAssetValue } from "../account/asset.ts";
import { type Asset, assetOf } from "../account/plain-asset.ts";
import { ProtocolError } from "../wire/errors.ts";
import { MAX_FUNGIBLE_AMOUNT } from "../wire/limits.ts";
import { accountAt, type PayToId, readPayToId } from "./pay-to-id.ts";

export type StandardNote =
  | PayToId
  /** Whoever consumes it gets its asset, and pays `requested` in a new note, to a public target or a hidden one. */
  | { kind: "SWAP"; requested: Asset; payback: { tag: number; target?: string; recipient?: string } }
  /** A swap that can be filled in parts of at least `minFill` base units, and that `creator` can take back. */
  | { kind: "PSWAP"; requested: { faucet: string; amount: bigint }; minFill: bigint; creator: string }
  /** Asks the faucet of `asset` to issue it, in a new note. */
  | { kind: "MINT"; asset: Asset; output: { tag: number; isPublic: boolean } }
  /** Returns `asset` to its faucet, which destroys it. */
  | { kind: "BURN"; asset: Asset }
  /** A transaction's fee, which whoever builds the batch collects. */
  | { kind: "TX_FEE" }
  /** Any other script, or a standard one whose storage breaks its layout. */
  | { kind: "unknown" };

type Storage = readonly bigint[];

const PRIVATE = 0n;
const PUBLIC = 1n;

/** By script root, which `npm run record:standards` gets from Miden's client again. Each throws on other storage. */
const DECODERS = new Map<string, (storage: Storage) => StandardNote>([
  ["0x2363589b463de87885a11bebc90dc838785ed80f2bea559d670f103442a3f223", swap],
  ["0x8caafbeead87a70f6b95ad35caf01fb33ed84e8b05190af0fbd5f67719323fed", partialSwap],
  ["0xb4c2ff092b6e0aebacd11c290f1cafb72dd53a98e489755f00361a0bba986344", mint],
  ["0x3d951250cb118282a37b8ee9395f3e3b3c30fab4dbe8c6b0093acfeed3ba04af", burn],
  ["0xc37eff1b503b0eb3630b85744a1f61b80a30f2798f5ab74b502dd4812d493999", fee],
]);

export function decodeStorage(scriptRoot: string, storage: Storage): StandardNote {
  try {
    return readPayToId(scriptRoot, storage) ?? DECODERS.get(scriptRoot)?.(storage) ?? { kind: "unknown" };
  } catch (error) {
    if (error instanceof ProtocolError) return { kind: "unknown" };
    throw error;
  }
}

function swap(storage: Storage): StandardNote {
  need(storage.length === 16);
  const [type, tag] = [storage[12], tagAt(storage, 13)];
  // A private payback is named by the digest of its recipient, and a public one by its target. The other is zero.
  const unused = type === PRIVATE ? storage.slice(14) : storage.slice(8, 12);
  need(type <= PUBLIC && unused.every((item) => item === 0n));
  const to = type === PRIVATE ? { recipient: wordToHex(wordAt(storage, 8)) } : { target: accountAt(storage, 14) };
  return { kind: "SWAP", requested: assetAt(storage, 0), payback: { tag, ...to } };
}

function partialSwap(storage: Storage): StandardNote {
  const [, , amount, minFill, paybackType] = storage;
  need(storage.length === 7 && amount <= MAX_FUNGIBLE_AMOUNT && minFill <= MAX_FUNGIBLE_AMOUNT);
  need(paybackType <= PUBLIC);
  const requested = { faucet: accountAt(storage, 0), amount };
  return { kind: "PSWAP", requested, minFill, creator: accountAt(storage, 5) };
}

/** The asset and the tag follow the new note's recipient: one Word if that note is private, and two if it is public. */
function mint(storage: Storage): StandardNote {
  const isPublic = storage.length >= 20;
  need(isPublic || storage.length === 13);
  const at = isPublic ? 8 : 4;
  return { kind: "MINT", asset: assetAt(storage, at), output: { tag: tagAt(storage, at + 8), isPublic } };
}

function burn(storage: Storage): StandardNote {
  need(storage.length === 8);
  return { kind: "BURN", asset: assetAt(storage, 0) };
}

function fee(storage: Storage): StandardNote {
  need(storage.length === 0);
  return { kind: "TX_FEE" };
}

function need(condition: boolean): void {
  if (!condition) throw new ProtocolError("storage", "does not have its script's layout");
}

const wordAt = (storage: Storage, i: number) => wordOf(storage[i], storage[i + 1], storage[i + 2], storage[i + 3]);

function assetAt(storage: Storage, index: number): Asset {
  const id = readAssetIdWord({ encoded: wordAt(storage, index) }, "storage");
  return assetOf([id, readAssetValue(id, { encoded: wordAt(storage, index + 4) }, "storage")]);
}

function tagAt(storage: Storage, index: number): number {
  need(storage[index] < 2 ** 32);
  return Number(storage[index]);
}
