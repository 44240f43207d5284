import { decodeFaucet } from "#standards";
import type { Tokens } from "#standards/words";
import { UsageError, UserError } from "#system";
import { defineCommand, option, toggle } from "../command.ts";
import { BUNDLED_CHAIN_FLAGS, CLIENT_ENVIRONMENT, CLIENT_FLAGS, readAccount, withClient } from "../light-client.ts";
import { addTokens, describeAccount, describeHistory, describeSlots, knownTokens } from "../payments/describe.ts";
import { loadNoteFiles, NOTE_FLAG } from "../payments/note-file.ts";
import { formatCount, jsonLine } from "../terminal.ts";
import { readBlockNum } from "../values.ts";

export default defineCommand({
  summary: "Show an account's verified balances and storage, or its transactions",
  args: ["ID"],
  flags: {
    ...CLIENT_FLAGS,
    history: toggle("List its transactions instead of its storage, for a private account too"),
    from: option("BLOCK", readBlockNum, "With --history, the first block to list (default: 0, or the checkpoint)"),
    quick: toggle("With --history, ask for the transactions instead of checking every block for them"),
    note: { ...NOTE_FLAG, help: "With --history, a note file, so that its private note is recognised" },
  },
  environment: CLIENT_ENVIRONMENT,
  examples: [
    [
      `account 0x5eadf14a6ffbfbd165625ffb4e89d0 ${BUNDLED_CHAIN_FLAGS}`,
      "The counter contract of a local `ridgeline serve`",
    ],
    [`account 0x5588be333624a5915ac49437c0803c --history ${BUNDLED_CHAIN_FLAGS}`, "What a wallet there has done"],
  ],

  async run({ args, flags, signal }) {
    const { id } = readAccount(args[0], "ID");
    const { from, quick } = flags;
    if (!flags.history && (from !== undefined || quick || flags.note.length > 0)) {
      throw new UsageError("--from, --quick and --note go with --history.");
    }
    const files = await loadNoteFiles(flags.note);
    await withClient(flags, {}, async (client, onProgress) => {
      await client.track({ notes: files });
      const { blockNum } = await client.sync({ signal });
      const account = await client.getAccount(id, { signal });
      if (!account) throw new UserError(`Account ${id} does not exist at block ${formatCount(blockNum)}.`);
      const history = flags.history ? await client.getHistory(id, { from, quick, signal, onProgress }) : undefined;

      const entries = history?.transactions.flatMap(({ consumed, created }) => [...consumed, ...created]) ?? [];
      const tokens: Tokens = {};
      await addTokens(
        tokens,
        client,
        { accounts: [account], notes: entries.flatMap(({ note }) => note ?? []) },
        signal,
      );
      if (flags.json)
        return console.log(
          jsonLine({
            blockNum,
            ...account,
            faucet: account.details && decodeFaucet(account.details),
            history,
            tokens: knownTokens(tokens),
          }),
        );

      const body = history ? describeHistory(history, tokens) : account.details ? describeSlots(account.details) : [];
      console.log(
        [...describeAccount(account, tokens), ...body, `Verified at block ${formatCount(blockNum)}.`].join("\n"),
      );
    });
  },
});
