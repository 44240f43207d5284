import {
  type Account,
  type ClientError,
  fileStore,
  type Note,
  type Reveal,
  type Snapshot,
  type SyncSummary,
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
}

export default defineCommand({
  summary: "Find and verify the notes of some tags or accounts, as a light client",
  flags: {
    ...CLIENT_FLAGS,
    tag: list("N", readTag, "A note tag to follow, in decimal or hex"),
    account: list("ID", readAccount, "An account to follow with its notes, by ID or address"),
    scan: toggle("Read a gateway's scan bundles: it learns no tag, and can withhold no note"),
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
      if (scan && reveal.length === 0)
        say("A scan finds notes, but not their assets or spends, nor accounts: see --reveal.");
      const onError = (error: ClientError) => say(`${describeError(error)} Still watching.`);
      const summaries = flags.watch
        ? client.watch({ signal, onProgress, onError })
        : [client.sync({ signal, onProgress })];

      let isFirst = true;
      for await (const summary of summaries) {
        // The first report has all that the store holds, so that a run prints the same whether it resumed or not.
        print({ blockNum: summary.blockNum, ...(isFirst ? allOf(await client.snapshot()) : newsOf(summary)) });
        isFirst = false;
      }
    });
  },
});

function allOf({ notes, accounts }: Snapshot): Omit<Report, "blockNum"> {
  return { notes, accounts: accounts.flatMap(({ onChain }) => onChain ?? []) };
}

function newsOf({ notes, accounts }: SyncSummary): Omit<Report, "blockNum"> {
  return {
    notes: [
      ...new Map(
        Object.values(notes)
          .flat()
          .map((note) => [note.id, note]),
      ).values(),
    ],
    accounts: accounts.updated,
  };
}

function printText({ blockNum, notes, accounts }: Report): void {
  const lines = notes.flatMap(({ id, blockNum, tag, sender, isPublic, details, consumedIn }) => [
    `Note ${id}`,
    `  block ${formatCount(blockNum)}, tag ${tag}, ${isPublic ? "public" : "private"}, from ${sender}`,
    ...(details?.assets ?? []).map((asset) => `  carries ${describeAsset(asset)}`),
    ...(consumedIn === undefined ? [] : [`  spent in block ${formatCount(consumedIn)}`]),
  ]);
  const total = `Verified block ${formatCount(blockNum)}: ${counted(notes.length, "note")}.`;
  console.log([...lines, ...accounts.flatMap(describeAccount), total].join("\n"));
}
