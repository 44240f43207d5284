// How `payments` prints an event or an undelivered note, each on one line. Amounts are in base units, since a token's
// symbol and decimals are account state, which that command never reads.
import type { Invoice, Payment, PaymentEvent, Pending, UndeliveredNote } from "#payments";
import { describeAsset } from "#standards/words";
import { formatCount } from "../terminal.ts";

const block = (blockNum = 0) => `block ${formatCount(blockNum)}`;

export function describeEvent({ seq, type, payment, invoice }: PaymentEvent): string {
  return `${seq} ${type}: ${payment ? describePayment(payment) : describeInvoice(invoice)}`;
}

function describePayment({ id, to, from, assets, blockNum, pending, consumed, invoice }: Payment): string {
  const carried = assets.map((asset) => describeAsset(asset, {})).join(" and ");
  return [
    `${carried} to ${to} from ${from}, note ${id} in ${block(blockNum)}`,
    ...(pending ? describePending(pending) : []),
    ...(consumed ? [`consumed by ${consumed.by} in ${block(consumed.blockNum)}`] : []),
    ...(invoice ? [`${invoice.reference ? nameOf(invoice.reference) : "invoice"}: ${invoice.match}`] : []),
  ].join("; ");
}

function describePending({ reasons, reclaimer, reclaimableFrom, lockedUntil }: Pending): string[] {
  const clauses = {
    reclaimable: `${reclaimer} can take it back from ${block(reclaimableFrom)}`,
    locked: `locked until ${block(lockedUntil)}`,
    "several-assets": "the faucet of any of its assets could block it",
  };
  return reasons.map((reason) => clauses[reason]);
}

function describeInvoice({ reference, account, faucet, amount, paidBy }: Invoice): string {
  const terms = `${nameOf(reference)} for ${describeAsset({ faucet, amount }, {})} to ${account}`;
  return paidBy ? `${terms}; paid by note ${paidBy}` : terms;
}

/** A reference has no control characters, but can have Unicode's line separators. */
const nameOf = (reference: string) => `invoice ${JSON.stringify(reference.replace(/[\p{Zl}\p{Zp}]/gu, " "))}`;

export const describeUndelivered = ({ id, from, blockNum, accounts }: UndeliveredNote): string =>
  `Note ${id} in ${block(blockNum)} from ${from} has the tag of ${accounts.join(", ")}`;
