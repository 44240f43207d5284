// Reading events, and pruning them.

import { ClientError } from "#client";
import { chunks, mistake } from "#client/internal";
import { HOLD_SECONDS } from "./invoices/invoices.ts";
import type { Ledger } from "./state/ledger.ts";
import { keyOf, type Meta, type StoredPayment } from "./state/state.ts";
import { keepOnlyId } from "./statuses.ts";
import type { PaymentEvent } from "./types.ts";

const DELETIONS_PER_WRITE = 1000;

/** A reader whose number does not fit the store would miss events without knowing, so that is an error. */
export function readEvents(ledger: Ledger, after: number | undefined, limit: number): Promise<PaymentEvent[]> {
  return ledger.read(async ({ meta, get }) => {
    const first = (after ?? meta.prunedSeq) + 1;
    checkSeq(meta, "after", first - 1);
    const events: PaymentEvent[] = [];
    for (let seq = first; seq <= meta.seq && events.length < limit; seq++) {
      const event = await get<PaymentEvent>(keyOf("event", seq));
      if (!event) throw new ClientError("not-found", `event ${seq} has been pruned`);
      events.push(event);
    }
    return events;
  });
}

function checkSeq({ seq }: Meta, name: string, given: number): void {
  if (given > seq) throw mistake(`${name} is ${given}, but this store's last event is ${seq}: is it another store?`);
}

/**
 * Deletes the events up to `upTo`, and the payments and invoices to which nothing has happened since, or ever will. A note
 * that has not been consumed stays, since its file may be the only way to its assets. Each write leaves a whole store.
 */
export async function prune(ledger: Ledger, upTo: number, undeliveredBefore: number): Promise<void> {
  for (let isDone = false; !isDone; ) {
    isDone = await ledger.update(({ meta, set }) => {
      checkSeq(meta, "upTo", upTo);
      const last = Math.min(upTo, meta.prunedSeq + DELETIONS_PER_WRITE);
      while (meta.prunedSeq < last) set(keyOf("event", ++meta.prunedSeq), undefined);
      return last === upTo;
    });
  }

  const payments = await ledger.list<StoredPayment>(keyOf("payment"));
  const finished = payments.filter(({ consumed, seq = 0 }) => consumed && seq <= upTo);
  for (const some of chunks(finished, DELETIONS_PER_WRITE)) {
    await ledger.update((draft) => {
      for (const { id } of some) keepOnlyId(draft, id);
    });
  }

  await ledger.update(({ invoices, undelivered, meta }) => {
    for (const { reference, status, seq, claims, expiresAt } of [...invoices.rows.values()]) {
      const isOver = (status === "paid" || status === "expired") && expiresAt + HOLD_SECONDS <= Date.now() / 1000;
      if (isOver && claims === 0 && seq <= upTo) invoices.set(reference, undefined);
    }
    for (const { id, blockNum } of [...undelivered.rows.values()]) {
      if (blockNum >= undeliveredBefore) continue;
      undelivered.set(id, undefined);
      meta.hasGaps = true;
    }
  });
}
