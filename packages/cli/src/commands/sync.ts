import {
  type Account,
  ClientError,
  fileStore,
  type Note,
  type Reveal,
  type Snapshot,
  type SyncSummary,
  type Unproven,
} from "#client";
import { decodeNote } from "#standards";
import type { Tokens } from "#standards/words";
import { defineCommand, list, option, toggle } from "../command.ts";
import {
  BUNDLED_CHAIN_FLAGS,
  CLIENT_ENVIRONMENT,
  CLIENT_FLAGS,
  describeError,
  readAccount,
  readTag,
  SEARCH_FLAGS,
  searchOptions,
  troubleReporter,
  withClient,
} from "../light-client.ts";
import { addTokens, consumersOf, describeAccount, describeNote, knownTokens } from "../payments/describe.ts";
import { loadNoteFiles, NOTE_FLAG, saveNoteFiles } from "../payments/note-file.ts";
import { concealUrls } from "../secret-urls.ts";
import { counted, formatCount, jsonLine, say } from "../terminal.ts";
import { readPath } from "../values.ts";

interface Report {
  blockNum: number;
  notes: Note[];
  accounts: Account[];
  unproven: Unproven[];
  /** The IDs of the private notes whose details are still missing. */
  undelivered: string[];
  transportError?: string;
  server?: string;
}

type News = Pick<Report, "notes" | "accounts" | "unproven">;

export default defineCommand({
  summary: "Find and verify the notes of some tags or accounts, as a light client",
  flags: {
    ...CLIENT_FLAGS,
    tag: list("N", readTag, "A note tag to follow, in decimal or hex"),
    account: list("ID", readAccount, "An account to follow with its notes, by ID or address"),
    note: NOTE_FLAG,
    ...SEARCH_FLAGS,
    store: option("FILE", readPath, "Keep the client's state here, and resume from it"),
    "save-notes": option("FOLDER", readPath, "Write each note that has its details to FOLDER/ID.mno"),
    watch: toggle("Keep syncing, and print what each new block brings"),
  },
  environment: CLIENT_ENVIRONMENT,
  examples: [
    [`sync --tag 1434976256 --scan ${BUNDLED_CHAIN_FLAGS}`, "Scan the chain of a local `ridgeline serve`"],
    [
      `sync --account 0x5588be333624a5915ac49437c0803c --store wallet.json --watch ${BUNDLED_CHAIN_FLAGS}`,
      "Follow a wallet there",
    ],
    ["sync --note note.mno --genesis 0x…", "See what a private note pays, and whether it has been spent"],
  ],

  async run({ flags, signal }) {
    const { scan, reveal, json } = flags;
    const search = searchOptions(flags);
    const store = flags.store === undefined ? undefined : fileStore(flags.store);
    const files = await loadNoteFiles(flags.note);

    await withClient(flags, { ...search, store }, async (client, onProgress) => {
      await client.track({ tags: flags.tag, accounts: flags.account.map(({ text }) => text), notes: files });
      if (scan && !reveal.includes("notes")) {
        say("A scan finds notes. To see what the public ones carry, and when they are spent, add --reveal notes.");
      }
      const onError = (error: ClientError) => say(`${describeError(error)} Still watching.`);
      const summaries = flags.watch
        ? client.watch({ signal, onProgress, onError, live: true })
        : [client.sync({ signal, onProgress })];

      let isFirst = true;
      let lastWarning = "";
      const tokens: Tokens = {};
      const reportTrouble = troubleReporter();
      for await (const summary of summaries) {
        const warning = scan ? warningOf(summary.unproven) : "";
        if (warning && warning !== lastWarning) say(warning);
        lastWarning = warning;
        reportTrouble(summary);
        const snapshot = await client.snapshot();
        // The first report has all that the store holds, so that a run prints the same whether it resumed or not.
        const report = reportOf(summary, isFirst ? allOf(snapshot) : newsOf(summary));
        const whole = report.notes.flatMap(({ id, details }) => (details ? id : []));
        if (flags["save-notes"]) await saveNoteFiles(client, whole, flags["save-notes"]);
        await addTokens(tokens, client, revealed(report, scan, reveal), signal).catch((error) => {
          // A watch outlasts an outage, and shows base units meanwhile.
          if (!flags.watch || !(error instanceof ClientError) || error.code === "invalid-answer") throw error;
        });
        const asked = snapshot.accounts.map(({ id }) => id);
        console.log((json ? asJson : asText)(report, tokens, asked));
        if (isFirst && scan && !reveal.includes("transport") && summary.undelivered.length > 0) {
          say("To ask the note transport what the private notes carry, add --reveal transport.");
        }
        const missing = snapshot.expectedNotes.length + (snapshot.noteFiles?.length ?? 0);
        if (isFirst && missing > 0)
          say(`Still looking for the ${missing === 1 ? "note of 1 file" : `notes of ${missing} files`}.`);
        isFirst = false;
      }
    });
  },
});

/** What a scan has left unproven, and why. */
function warningOf(unproven: Unproven[]): string {
  const list = unproven.join(" and ");
  if (unproven.some((what) => what !== "accounts")) {
    return `Not proven: ${list}. This gateway does not serve the blocks' transactions; see --reveal, or use a newer one.`;
  }
  return list && "Not proven: the state of an account for which the scan saw no transaction. See --reveal accounts.";
}

function reportOf({ blockNum, undelivered, transportError, server }: SyncSummary, news: News): Report {
  return {
    blockNum,
    ...news,
    undelivered: undelivered.map(({ id }) => id),
    transportError: transportError && concealUrls(transportError.message),
    server: server && concealUrls(server),
  };
}

function allOf({ notes, accounts, unproven }: Snapshot): News {
  return { notes, accounts: accounts.flatMap(({ onChain }) => onChain ?? []), unproven };
}

function newsOf({ notes, accounts, unproven }: SyncSummary): News {
  return {
    notes: [
      ...new Map(
        Object.values(notes)
          .flat()
          .map((note) => [note.id, note]),
      ).values(),
    ],
    accounts: accounts.updated,
    unproven,
  };
}

/** A scan asks for a faucet only where the gateway has been shown what holds its token. */
function revealed({ notes, accounts }: Report, scan: boolean, reveal: Reveal[]) {
  return {
    notes: notes.filter(({ isPublic }) => !scan || (isPublic && reveal.includes("notes"))),
    accounts: !scan || reveal.includes("accounts") ? accounts : [],
  };
}

function asText({ blockNum, notes, accounts, undelivered }: Report, tokens: Tokens, asked: string[]): string {
  const missing = new Set(undelivered);
  return [
    ...notes.flatMap((note) => [
      ...describeNote(note, tokens, asked, blockNum),
      ...(missing.has(note.id) ? ["  undelivered: its details have not come"] : []),
    ]),
    ...accounts.flatMap((account) => describeAccount(account, tokens)),
    ...(missing.size > 0 ? [`Undelivered: ${counted(missing.size, "private note")}.`] : []),
    `Verified block ${formatCount(blockNum)}: ${counted(notes.length, "note")}.`,
  ].join("\n");
}

function asJson(report: Report, tokens: Tokens, asked: string[]): string {
  const notes = report.notes.map((note) => ({
    ...note,
    standard: decodeNote(note.details),
    consumability: consumersOf(note, asked, report.blockNum),
  }));
  return jsonLine({ ...report, notes, tokens: knownTokens(tokens) });
}
