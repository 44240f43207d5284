// The syncs of `payments`, once or in a watch, and what it says of them on stderr.
import { ClientError, type SyncProgress } from "#client";
import { PASSING, pauseAfter, sleep } from "#client/internal";
import type { PaymentEvent, Payments, PaymentsSummary } from "#payments";
import { UserError } from "#system";
import { describeError, troubleReporter } from "../light-client.ts";
import { counted, formatCount, say } from "../terminal.ts";
import { loadNoteFile } from "./note-file.ts";

const RETRY_MS = 3000;

export interface Syncing {
  payments: Payments;
  /** The files of `--note`. */
  notes: { path: string; bytes: Uint8Array }[];
  /** What could bring the details of an undelivered note, as a sentence. */
  remedy: string;
  signal: AbortSignal;
  onProgress(progress: SyncProgress): void;
}

export async function loadNoteWithDetails(path: string): Promise<Syncing["notes"][number]> {
  const { bytes, file } = await loadNoteFile(path);
  if (file.kind === "id") throw new UserError(`${path} has only a note's ID: ask the payer for a full note file.`);
  return { path, bytes };
}

export async function syncOnce(syncing: Syncing): Promise<void> {
  const { payments, signal, onProgress } = syncing;
  const summary = await payments.sync({ signal, onProgress });
  const isEachAdded = await addNotes(syncing, false);
  reporter(syncing)({ ...summary, ...(await payments.status()) });
  if (!isEachAdded) throw new UserError("Not every note file was added.");
}

/** The events that follow `after`, stored and new. The syncs go on however long the caller takes over an event. */
export async function* watchEvents(syncing: Syncing, after: number): AsyncGenerator<PaymentEvent> {
  const end = new AbortController();
  const signal = AbortSignal.any([syncing.signal, end.signal]);
  const report = reporter(syncing);
  let adding: Promise<unknown> | undefined;
  let failure = "";
  try {
    yield* syncing.payments.watch({
      after,
      signal,
      live: true,
      onProgress: syncing.onProgress,
      onSync(summary) {
        if (failure) say("Syncing again.");
        failure = "";
        report(summary);
        adding ??= addNotes({ ...syncing, signal }, true).catch((error) => {
          if (!signal.aborted) throw error;
        });
      },
      onError(error) {
        if (error.code !== failure) say(`${describeError(error)} Still watching.`);
        failure = error.code;
      },
    });
  } finally {
    end.abort();
    await adding;
  }
}

/** A file that cannot be added is reported, and keeps no other from being added. */
async function addNotes({ payments, notes, signal }: Syncing, outlastsOutage: boolean): Promise<boolean> {
  const add = async (path: string, bytes: Uint8Array) => {
    for (;;) {
      try {
        return Boolean(await payments.addNoteFile(bytes, { signal }));
      } catch (error) {
        if (!(error instanceof ClientError)) throw error;
        if (!outlastsOutage || !PASSING.includes(error.code)) {
          say(`${path} was not added. ${describeError(error)}`);
          return false;
        }
        await sleep(pauseAfter(error, RETRY_MS), signal);
      }
    }
  };
  let isEachAdded = true;
  for (const { path, bytes } of notes) if (!(await add(path, bytes))) isEachAdded = false;
  return isEachAdded;
}

/** Reports the first sync, and of later ones only what has changed. */
function reporter({ remedy }: Syncing): (summary: PaymentsSummary) => void {
  const reportTrouble = troubleReporter();
  let last: PaymentsSummary | undefined;
  return (summary) => {
    const { blockNum, accounts, undelivered } = summary;
    reportTrouble(summary);
    if (!last) say(`Verified block ${formatCount(blockNum)} for ${counted(accounts, "account")}.`);
    if (undelivered !== (last?.undelivered ?? 0)) {
      say(`Undelivered: ${counted(undelivered, "private note")}.${undelivered > 0 ? ` ${remedy}` : ""}`);
    }
    last = summary;
  };
}
