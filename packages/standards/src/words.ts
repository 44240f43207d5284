// How the commands and the status page put an asset and a note's terms into words. Unlike index.ts, this is not public.

import type { ProvenPayment } from "#protocol/downloads";
import type { Token } from "#protocol/standards";
import { formatAmount } from "./amounts.ts";
import { decodeStorage, type StandardNote } from "./notes.ts";

/** By faucet ID. A faucet that is missing is private, or not a standard one, or was not asked for. */
export type Tokens = Record<string, Token | undefined>;

/** The faucet's ID is always there, because anyone can copy a symbol. */
export function describeAsset(
  { faucet, amount, value }: { faucet: string; amount?: bigint | string; value?: string },
  tokens: Tokens,
): string {
  const token = tokens[faucet];
  if (amount === undefined) return `item ${value} (faucet ${faucet})`;
  const units = `${amount} base ${String(amount) === "1" ? "unit" : "units"}`;
  return `${token ? formatAmount(amount, token) : units} (faucet ${faucet})`;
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

/** What a verified payment receipt proves, its details by name, and what it cannot show. */
export function describeReceipt(payment: ProvenPayment, sender: string) {
  const { assets, tokens, scriptRoot, storage } = payment;
  const note = decodeStorage(scriptRoot, storage.map(BigInt));
  const facts: [name: string, lines: string[]][] = [
    ["amount", assets.length > 0 ? assets.map((asset) => describeAsset(asset, tokens)) : ["nothing"]],
    ["from", [sender]],
    ["terms", describeTerms(note, tokens)],
    ["script", note.kind === "unknown" ? [scriptRoot] : []],
  ];
  const unseen = "The receipt does not show whether the note has been consumed";
  if (!("target" in note)) {
    return { claim: "a note with these assets was created", facts, limit: `${unseen}, or by whom.` };
  }
  if (note.reclaimer !== undefined && note.reclaimer !== note.target) {
    return { claim: "a payment that can be taken back was made", facts, limit: `${unseen}, or by which account.` };
  }
  return { claim: "this payment was made", facts, limit: `Only its recipient can ever take it. ${unseen}.` };
}
