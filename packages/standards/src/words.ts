// How the commands and the status page put an asset and a note's terms into words. Unlike index.ts, this is not public.

import type { Proven, ProvenPayment } from "#protocol/downloads";
import { decodeStorage, type StandardNote, type Token } from "#protocol/standards";
import { formatAmount } from "./amounts.ts";

/** By faucet ID. A faucet that is missing is private, or not a standard one, or was not asked for. */
export type Tokens = Record<string, Token | undefined>;

export type NoteReceipt = Extract<Proven, { kind: "note" }>;

type AnyAsset = { faucet: string; amount?: bigint | string; value?: string };

/** The faucet's ID is always there, because anyone can copy a symbol. */
export const describeAsset = (asset: AnyAsset, tokens: Tokens): string =>
  `${describeAmount(asset, tokens)} (faucet ${asset.faucet})`;

/** Without the faucet's ID, for a heading or a link that leads to it. */
export function describeAmount({ faucet, amount, value }: AnyAsset, tokens: Tokens): string {
  const token = tokens[faucet];
  if (amount === undefined) return `item ${value}`;
  return token ? formatAmount(amount, token) : `${amount} base ${String(amount) === "1" ? "unit" : "units"}`;
}

/** In quotes. What could move a cursor, reorder the text around it or hide in it becomes U+FFFD. */
export const quoteName = ({ name }: Token): string => JSON.stringify(name.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, "\ufffd"));

/** Whom a note is for, then each condition, as clauses. */
export function describeTerms(note: StandardNote, tokens: Tokens): string[] {
  switch (note.kind) {
    case "P2ID":
    case "P2IDE": {
      const { kind, target, timelockHeight = 0, reclaimHeight, reclaimer } = note;
      const clauses = [`${kind}, to ${target}`];
      if (timelockHeight > 0) clauses.push(`locked until block ${timelockHeight}`);
      if (reclaimHeight) {
        clauses.push(`${reclaimer} can take it back from block ${Math.max(reclaimHeight, timelockHeight)} on`);
      }
      return clauses;
    }
    case "SWAP":
      return [`SWAP, to whoever pays ${describeAsset(note.requested, tokens)}`];
    case "PSWAP":
      return [
        `PSWAP, to whoever pays ${describeAsset(note.requested, tokens)}, or in part for a part of that`,
        `${note.creator} can take it back at any time`,
      ];
    case "MINT":
      return [`MINT, a request to issue ${describeAsset(note.asset, tokens)}`];
    case "BURN":
      return [`BURN, to be destroyed by faucet ${note.asset.faucet}`];
    case "TX_FEE":
      return ["TX_FEE, a fee to whoever builds the batch"];
    default:
      return ["not a standard note, so who can consume it is unknown"];
  }
}

/** Why a payment with several assets is not yet the payee's. */
export const SEVERAL_ASSETS = "its assets move only together, and the faucet of any of them may be able to block that";

/**
 * What a verified payment receipt proves, its details by name, and in sentences what it cannot show. `doubt` is what a
 * reader would take the claim to mean as well, and belongs right beside it.
 */
export function describeReceipt(payment: ProvenPayment, { note: { sender, isPublic }, anchor }: NoteReceipt) {
  const { assets, tokens, scriptRoot, storage } = payment;
  const note = decodeStorage(scriptRoot, storage.map(BigInt));
  const facts: [name: string, lines: string[]][] = [
    ["amount", assets.length > 0 ? assets.map((asset) => describeAsset(asset, tokens)) : ["nothing"]],
    ["from", [sender]],
    ["terms", describeTerms(note, tokens)],
    ["script", note.kind === "unknown" ? [scriptRoot] : []],
  ];
  const unseen = (more: string) => [
    `The receipt does not show whether the note has been consumed${more}.`,
    "A spent note can be created again, and is then worthless, so count each note's ID once.",
  ];
  const created = "a note with these assets was created";
  if (!("target" in note) || assets.length === 0) return { claim: created, facts, limits: unseen(", or by whom") };

  const isReclaimable = note.reclaimer !== undefined && note.reclaimer !== note.target;
  let claim = "this payment was made";
  if ((note.timelockHeight ?? 0) > anchor.blockNum) claim = "a payment that is still locked was made";
  if (isReclaimable) claim = "a payment that can be taken back was made";
  if (assets.length > 1) claim = created;
  const limits = [
    assets.length > 1 && `It pays nothing until it is consumed: ${SEVERAL_ASSETS}.`,
    !isPublic &&
      "A private note can be consumed only with its serial number, and no receipt shows that the sender has handed that over.",
    ...(isReclaimable ? unseen(", or by which account") : ["No other account can ever take it.", ...unseen("")]),
  ].filter((sentence) => sentence !== false);
  const doubt = isPublic && assets.length === 1 ? undefined : "that its recipient can take it";
  return { claim, doubt, facts, limits };
}
