import { UserError } from "#system";
import { defineCommand } from "../command.ts";
import {
  BUNDLED_CHAIN_FLAGS,
  CLIENT_ENVIRONMENT,
  CLIENT_FLAGS,
  counted,
  describeAccount,
  printJson,
  readAccount,
  withClient,
} from "../light-client.ts";
import { formatCount } from "../terminal.ts";

/** Of each map, as text. The JSON has them all. */
const SHOWN_ENTRIES = 10;

export default defineCommand({
  summary: "Show an account's verified balances and storage",
  args: ["ID"],
  flags: CLIENT_FLAGS,
  environment: CLIENT_ENVIRONMENT,
  examples: [
    [
      `account 0x5eadf14a6ffbfbd165625ffb4e89d0 ${BUNDLED_CHAIN_FLAGS}`,
      "The counter contract of a local `ridgeline serve`",
    ],
  ],

  async run({ args, flags, signal }) {
    const { id } = readAccount(args[0], "ID");
    await withClient(flags, {}, async (client) => {
      const { blockNum } = await client.sync({ signal });
      const account = await client.getAccount(id, { signal });
      if (!account) throw new UserError(`Account ${id} does not exist at block ${formatCount(blockNum)}.`);
      if (flags.json) return printJson({ blockNum, ...account });

      const slots = Object.entries(account.details?.slots ?? {}).flatMap(([name, { value, entries }]) => {
        if (!entries) return [`  ${name} = ${value}`];
        const all = Object.entries(entries);
        return [
          `  ${name}, a map of ${counted(all.length, "entry", "entries")}`,
          ...all.slice(0, SHOWN_ENTRIES).map(([key, entry]) => `    ${key} = ${entry}`),
          ...(all.length > SHOWN_ENTRIES ? ["    … --json lists them all"] : []),
        ];
      });
      console.log([...describeAccount(account), ...slots, `Verified at block ${formatCount(blockNum)}.`].join("\n"));
    });
  },
});
