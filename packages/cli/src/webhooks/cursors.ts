// How far each webhook has come. Its record is `webhooks/NAME` in the store of the payments, where the name is a hash of
// its URL, since a URL may hold a key.
import { createHash } from "node:crypto";
import type { Store } from "#client";
import type { Payments } from "#payments";
import { UsageError, UserError } from "#system";
import { checkedStart } from "../payments/reading.ts";
import { fieldsOf } from "../requests.ts";
import { counted, say } from "../terminal.ts";
import type { Reader } from "../values.ts";

/** Raise it when an earlier release would misread a record. */
const FORMAT = 1;
const PREFIX = "webhooks/";

interface Place {
  /** The last event that the webhook has taken, or is not to get. */
  seq: number;
  /** The last `--after` that it was given. */
  after?: number;
}

const nameOf = (url: string) => createHash("sha256").update(url).digest("hex").slice(0, 16);

export const readWebhookName: Reader<string> = (text, flag) => {
  const name = text.trim().toLowerCase();
  // What was typed may be the URL.
  if (!/^[\da-f]{16}$/.test(name)) throw new UsageError(`${flag} takes the 16 hex digits that name a webhook.`);
  return name;
};

export interface Cursor {
  /** The event after which this run starts. */
  start: number;
  /** Fails if another process has moved the cursor. */
  check(): Promise<void>;
  moveTo(seq: number): Promise<void>;
}

/**
 * A new webhook starts after `after`, or else at the oldest stored event. A known one resumes, unless `after` differs from
 * the last that it was given. So a job can pass the same flags on every run.
 */
export async function openCursor(store: Store, payments: Payments, url: string, after?: number): Promise<Cursor> {
  const name = nameOf(url);
  const key = PREFIX + name;
  let text = await store.get(key);
  const old = text === undefined ? undefined : placeIn(text, name);
  const isResumed = old && (after === undefined || after === old.after);
  const start = await checkedStart(payments, isResumed ? old.seq : after);

  const overtaken = () => new UserError(`Another process has taken over webhook ${name}, or has forgotten it.`);
  const moveTo = async (seq: number) => {
    const next = JSON.stringify({ format: FORMAT, seq, after: after ?? old?.after });
    if (!(await store.write(new Map([[key, next]]), { key, value: text }))) throw overtaken();
    text = next;
  };
  if (!isResumed) await moveTo(start);
  say(`Webhook ${name} at ${new URL(url).origin} ${describeStart(start, old, after)}.`);
  return {
    start,
    moveTo,
    async check() {
      if ((await store.get(key)) !== text) throw overtaken();
    },
  };
}

function describeStart(start: number, old: Place | undefined, after: number | undefined): string {
  if (!old) {
    const pruned = after === undefined && start > 0 ? ", since the earlier ones have been pruned" : "";
    return `is new to this store, and starts at event ${start + 1}${pruned}`;
  }
  const resumes = `resumes at event ${start + 1}`;
  if (start > old.seq) return `${resumes}: --after skips ${counted(start - old.seq, "event")} that it has not taken`;
  if (start < old.seq) return `${resumes}: --after repeats ${counted(old.seq - start, "event")}`;
  return after === undefined || after === start
    ? resumes
    : `${resumes}, since --after ${after} has been applied before`;
}

export async function forgetWebhook(store: Store, name: string): Promise<void> {
  const key = PREFIX + name;
  for (;;) {
    const value = await store.get(key);
    if (value === undefined) {
      const names = (await recordsOf(store)).map(([name]) => name);
      throw new UserError(`This store has no webhook ${name}. It has ${names.join(", ") || "none"}.`);
    }
    if (await store.write(new Map([[key, undefined]]), { key, value })) return;
  }
}

/** Fails unless every webhook has taken the events up to `seq`. */
export async function checkSent(store: Store, seq: number): Promise<void> {
  for (const [name, text] of await recordsOf(store)) {
    const place = placeIn(text, name);
    if (place.seq >= seq) continue;
    throw new UserError(
      `Nothing was pruned, since webhook ${name} has not taken event ${place.seq + 1}. If it is no longer used, add --forget-webhook ${name}.`,
    );
  }
}

async function recordsOf(store: Store): Promise<[name: string, text: string][]> {
  const records = [...(await store.getAll(PREFIX))].filter(([key]) => key.startsWith(PREFIX));
  return records.map(([key, text]) => [key.slice(PREFIX.length), text]);
}

function placeIn(text: string, name: string): Place {
  const { format, seq, after } = fieldsOf(Buffer.from(text));
  if (format === FORMAT && typeof seq === "number")
    return { seq, after: typeof after === "number" ? after : undefined };
  throw new UserError(
    `The record of webhook ${name} is damaged, or is of a later release. This one reads format ${FORMAT}.`,
  );
}
