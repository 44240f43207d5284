import {
  type Account,
  type ClientError,
  fileStore,
  type Note,
  type Reveal,
  type Snapshot,
  type SyncSummary,
  type Unproven,
} from "#client";
import { REVEALS } from "#client/internal";
import { UsageError } from "#system";
import { defineCommand, list, option, toggle } from "../command.ts";
import {
  BUNDLED_CHAIN_FLAGS,
  CLIENT_ENVIRONMENT,
  CLIENT_FLAGS,
  counted,
  describeAccount,
  describeAsset,
  describeError,
  printJson,
  readAccount,
  readTag,
  withClient,
} from "../light-client.ts";
import { formatCount, say } from "../terminal.ts";
import { invalid, type Reader, readPath } from "../values.ts";

const readReveal: Reader<Reveal> = (text, name) => {
  const reveal = REVEALS.find((known) => known === text.trim().toLowerCase());
  if (!reveal) throw invalid(name, `one of ${REVEALS.join(", ")}`, text);
  return reveal;
};

interface Report {
  blockNum: number;
  notes: Note[];
  accounts: Account[];
  unproven: Unproven[];
}

export default defineCommand({
  summary: "Find and verify the notes of some tags or accounts, as a light client",
  flags: {
    ...CLIENT_FLAGS,
    tag: list("N", readTag, "A note tag to follow, in decimal or hex"),
    account: list("ID", readAccount, "An account to follow with its notes, by ID or address"),
    scan: toggle("Read every block from a gateway: it learns no tag, and can hide no note or spend"),
    reveal: list("WHAT", readReveal, `With --scan, also ask for these, which shows them: ${REVEALS.join(", ")}`),
    store: option("FILE", readPath, "Keep the client's state here, and resume from it"),
    watch: toggle("Keep syncing, and print what each new block brings"),
  },
  environment: CLIENT_ENVIRONMENT,
  examples: [
    [`sync --tag 1434976256 --scan ${BUNDLED_CHAIN_FLAGS}`, "Scan the chain of a local `ridgeline serve`"],
    [
      `sync --account 0x5588be333624a5915ac49437c0803c --store wallet.json --watch ${BUNDLED_CHAIN_FLAGS}`,
      "Follow a wallet there",
    ],
  ],

  async run({ flags, signal }) {
    const { scan, reveal, json } = flags;
    if (reveal.length > 0 && !scan)
      throw new UsageError("--reveal goes with --scan: without it, a sync reveals all three.");
    const store = flags.store === undefined ? undefined : fileStore(flags.store);
    const print = json ? printJson : printText;

    await withClient(flags, { scan, reveal, store }, async (client, onProgress) => {
      await client.track({ tags: flags.tag, accounts: flags.account.map(({ text }) => text) });
      if (scan && !reveal.includes("notes")) {
        say("A scan finds notes. To see what the public ones carry, and when they are spent, add --reveal notes.");
      }
      const onError = (error: ClientError) => say(`${describeError(error)} Still watching.`);
      const summaries = flags.watch
        ? client.watch({ signal, onProgress, onError, live: true })
        : [client.sync({ signal, onProgress })];

      let isFirst = true;
      let lastWarning = "";
      for await (const summary of summaries) {
        const warning = scan ? warningOf(summary.unproven) : "";
        if (warning && warning !== lastWarning) say(warning);
        lastWarning = warning;
        // The first report has all that the store holds, so that a run prints the same whether it resumed or not.
        print({ blockNum: summary.blockNum, ...(isFirst ? allOf(await client.snapshot()) : newsOf(summary)) });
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

function allOf({ notes, accounts, unproven }: Snapshot): Omit<Report, "blockNum"> {
  return { notes, accounts: accounts.flatMap(({ onChain }) => onChain ?? []), unproven };
}

function newsOf({ notes, accounts, unproven }: SyncSummary): Omit<Report, "blockNum"> {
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

function describeSpend({ consumedIn, unspentIn, spendBasis }: Note): string {
  const isProven = spendBasis === "proven";
  if (consumedIn !== undefined) return `${isProven ? "spent" : "reported spent"} in block ${formatCount(consumedIn)}`;
  if (!unspentIn) return "not checked for a spend";
  return `${isProven ? "unspent, proven" : "no spend reported"} up to block ${formatCount(unspentIn.to)}`;
}

function printText({ blockNum, notes, accounts }: Report): void {
  const lines = notes.flatMap((note) => [
    `Note ${note.id}`,
    `  block ${formatCount(note.blockNum)}, tag ${note.tag}, ${note.isPublic ? "public" : "private"}, from ${note.sender}`,
    ...(note.details?.assets ?? []).map((asset) => `  carries ${describeAsset(asset)}`),
    `  ${describeSpend(note)}`,
  ]);
  const total = `Verified block ${formatCount(blockNum)}: ${counted(notes.length, "note")}.`;
  console.log([...lines, ...accounts.flatMap(describeAccount), total].join("\n"));
}
