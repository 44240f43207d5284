import { existsSync } from "node:fs";
import type { Store } from "#client";
import { until } from "#client/internal";
import { type PaymentEvent, Payments } from "#payments";
import { UsageError, UserError } from "#system";
import { defineCommand, list, option, toggle, type Values } from "../command.ts";
import {
  BUNDLED_CHAIN_FLAGS,
  CLIENT_ENVIRONMENT,
  CLIENT_FLAGS,
  readAccount,
  SEARCH_FLAGS,
  searchOptions,
  withConnection,
} from "../light-client.ts";
import { loadAccountList } from "../payments/account-list.ts";
import { describeEvent, describeUndelivered } from "../payments/describe-events.ts";
import { NOTE_FLAG, saveNoteFiles } from "../payments/note-file.ts";
import { checkedStart, storedEvents } from "../payments/reading.ts";
import { openStore } from "../payments/store-file.ts";
import { loadNoteWithDetails, type Syncing, syncOnce, watchEvents } from "../payments/syncing.ts";
import { jsonLine, printLine, say } from "../terminal.ts";
import { integerIn, readBlockNum, readPath } from "../values.ts";
import { checkSent, forgetWebhook, openCursor, readWebhookName } from "../webhooks/cursors.ts";
import { deliver, type Receiver, readWebhookUrl } from "../webhooks/post.ts";
import { keysFromEnv, SECRET_VARIABLE } from "../webhooks/signing.ts";

const readSeq = integerIn(0, Number.MAX_SAFE_INTEGER);

const FLAGS = {
  store: option("FILE", readPath, "The SQLite file that keeps the accounts, payments and events (required)"),
  account: list("ID", readAccount, "An account whose payments to follow from now on, by ID or address"),
  accounts: option("FILE", readPath, "More accounts, as one column of text or CSV"),
  from: option("BLOCK", readBlockNum, "The first block to search for these accounts (default: where the store starts)"),
  rescan: option("BLOCK", readBlockNum, "Search again from this block, for what a server may have left out"),
  after: option("SEQ", readSeq, "The last event that you have dealt with (default: start at the oldest)"),
  watch: toggle("Keep syncing, and report each new event"),
  webhook: option(
    "URL",
    readWebhookUrl,
    "Post each event here until it gets a 2xx, and remember how far that has come",
  ),
  ...CLIENT_FLAGS,
  json: toggle("Print each event as one line of JSON"),
  ...SEARCH_FLAGS,
  note: { ...NOTE_FLAG, help: "A payer's .mno file, for a private note that the note transport has not delivered" },
  "save-notes": option("FOLDER", readPath, "Write each reported payment's note to FOLDER/ID.mno, for a wallet"),
  undelivered: toggle("Instead of events, list the private notes whose details have not come"),
  prune: option("SEQ", readSeq, "Only delete the events up to this one, and the payments that had ended by then"),
  "forget-webhook": option(
    "NAME",
    readWebhookName,
    "Only forget how far a webhook has come, so it holds up no --prune",
  ),
};

type Flags = Values<typeof FLAGS>;

const FOR_EVENTS = ["after", "watch", "webhook", "save-notes"] as const;

export default defineCommand({
  summary: "Report each payment to some accounts as numbered events, on stdout or to a webhook",
  flags: FLAGS,
  environment: { ...CLIENT_ENVIRONMENT, [SECRET_VARIABLE]: "The whsec_… secret that signs what --webhook posts" },
  examples: [
    [
      `payments --account 0x5588be333624a5915ac49437c0803c --store payments.db ${BUNDLED_CHAIN_FLAGS}`,
      "The payments to a wallet of a local `ridgeline serve`",
    ],
    [
      "payments --store payments.db --after 41 --watch --json --genesis 0x…",
      "Go on after the last event that you have",
    ],
    [
      "payments --accounts deposits.csv --store payments.db --webhook https://shop.example/paid --watch --genesis 0x…",
      "Post the payments to many accounts",
    ],
  ],

  async run({ flags, signal }) {
    const path = flags.store;
    if (!path) throw new UsageError("--store FILE is needed: it is what keeps a payment from being reported anew.");
    checkCombination(flags);
    const search = searchOptions(flags);
    const receiver = flags.webhook ? { url: flags.webhook, keys: keysFromEnv() } : undefined;

    await withConnection(flags, async (connection, onProgress) => {
      const listed = flags.accounts ? await loadAccountList(flags.accounts) : [];
      const accounts = [...flags.account.map(({ text }) => text), ...listed];
      const notes = await Promise.all(flags.note.map(loadNoteWithDetails));
      const noAccounts = (state: string) =>
        new UsageError(`${path} ${state}: name an account with --account ID, or many with --accounts FILE.`);
      if (accounts.length === 0 && !existsSync(path)) throw noAccounts("does not exist yet");

      const store = await openStore(path);
      try {
        const payments = new Payments({ ...connection, ...search, store });
        const status = await payments.status();
        if (status.accounts + accounts.length === 0) throw noAccounts("follows no account");
        checkSeqs(flags, status.seq);
        if (accounts.length > 0) await payments.follow({ accounts, from: flags.from });
        if (flags.rescan !== undefined) await payments.rescan({ from: flags.rescan });
        const syncing = { payments, notes, remedy: remedyOf(flags), signal, onProgress };
        if (isTidying(flags)) await tidy(payments, store, flags);
        else if (flags.undelivered) await listUndelivered(syncing, flags);
        else await reportEvents(syncing, store, receiver, flags);
      } catch (error) {
        // Ctrl-C is the usual end of a watch.
        if (!flags.watch || !signal.aborted) throw error;
      } finally {
        store.close();
      }
    });
  },
});

const isTidying = (flags: Flags) => (flags.prune ?? flags["forget-webhook"]) !== undefined;

function checkCombination(flags: Flags): void {
  const given = (...names: (keyof Flags)[]) =>
    names.find((name) => [flags[name]].flat().some((value) => value !== undefined && value !== false));
  const refuse = (mode: string | undefined, other: string | undefined) => {
    if (mode && other) throw new UsageError(`--${mode} does not go with --${other}: run the command once for each.`);
  };
  refuse(given("prune", "forget-webhook"), given(...FOR_EVENTS, "note", "undelivered", "rescan"));
  refuse(given("undelivered"), given(...FOR_EVENTS));
  if (given("from") && !given("account", "accounts")) throw new UsageError("--from goes with --account or --accounts.");
  if (flags.scan && !flags.reveal.includes("notes")) {
    throw new UsageError(
      "A scan for payments needs --reveal notes, since the blocks do not show whom a note pays. To find private payments too, pass --reveal notes,transport.",
    );
  }
}

/** This comes before any sync, which could make the number of another store fit this one. */
function checkSeqs(flags: Flags, lastSeq: number): void {
  const name = (["after", "prune"] as const).find((name) => (flags[name] ?? 0) > lastSeq);
  if (!name) return;
  const last = lastSeq > 0 ? `this store's last event is ${lastSeq}` : "this store has no events";
  throw new UserError(`--${name} is ${flags[name]}, but ${last}. Is it another store, or one that was rebuilt?`);
}

function remedyOf({ scan, reveal, undelivered }: Flags): string {
  if (scan && !reveal.includes("transport")) return "To ask the note transport for them, add --reveal transport.";
  return `${undelivered ? "" : "--undelivered lists them, and "}--note FILE takes a payer's note file.`;
}

async function reportEvents(syncing: Syncing, store: Store, receiver: Receiver | undefined, flags: Flags) {
  const { payments, signal } = syncing;
  const folder = flags["save-notes"];
  // A folder that cannot be made is better found before a long sync.
  if (folder) await saveNoteFiles(payments, [], folder);
  const cursor = receiver && (await openCursor(store, payments, receiver.url, flags.after));
  const start = cursor?.start ?? (await checkedStart(payments, flags.after));

  const report = async (events: AsyncIterable<PaymentEvent>) => {
    for await (const event of events) {
      signal.throwIfAborted();
      // Whoever hears of a payment can count on its file.
      if (folder && event.payment) await saveNoteFiles(payments, [event.payment.id], folder);
      if (receiver && cursor) {
        await deliver(receiver, event, signal, cursor.check);
        await cursor.moveTo(event.seq);
      }
      await until(printLine(flags.json ? jsonLine(event) : describeEvent(event)), signal);
    }
  };
  if (flags.watch) await report(watchEvents(syncing, start));
  // What is stored is true whether or not the sync succeeds.
  else await syncOnce(syncing).finally(() => report(storedEvents(payments, start)));
}

function listUndelivered(syncing: Syncing, { json }: Flags): Promise<void> {
  return syncOnce(syncing).finally(async () => {
    for (const note of await syncing.payments.listUndelivered()) {
      syncing.signal.throwIfAborted();
      await until(printLine(json ? jsonLine(note) : describeUndelivered(note)), syncing.signal);
    }
  });
}

async function tidy(payments: Payments, store: Store, { prune, "forget-webhook": name }: Flags): Promise<void> {
  if (name) {
    await forgetWebhook(store, name);
    say(`Forgot webhook ${name}.`);
  }
  if (prune === undefined) return;
  await checkSent(store, prune);
  await payments.prune({ upTo: prune });
  say(`Pruned the events up to ${prune}.`);
}
