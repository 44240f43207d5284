// Reading a store's events, which makes no request.
import type { PaymentEvent, Payments } from "#payments";
import { UserError } from "#system";

/** The event after which a reader starts: `after`, or else the one before the oldest that is stored. */
export async function checkedStart(payments: Payments, after: number | undefined): Promise<number> {
  const { seq } = await payments.status();
  const [oldest] = await payments.events({ limit: 1 });
  const pruned = oldest ? oldest.seq - 1 : seq;
  if (after === undefined || after >= pruned) return after ?? pruned;
  throw new UserError(
    `The next event is ${after + 1}, but those up to ${pruned} have been pruned. To go on without them, pass --after ${pruned}.`,
  );
}

/** The stored events that follow `after`. */
export async function* storedEvents(payments: Payments, after: number): AsyncGenerator<PaymentEvent> {
  for (let page = await payments.events({ after }); page.length > 0; ) {
    yield* page;
    page = await payments.events({ after: page[page.length - 1].seq });
  }
}
