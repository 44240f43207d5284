import { createReadStream } from "node:fs";
import { reasonOf, UsageError, UserError } from "#system";
import { defineCommand, option, toggle } from "../command.ts";
import { check, readBounded, report } from "../proofs/report.ts";
import { readPathOrDash, readWordHex } from "../values.ts";

export default defineCommand({
  summary: "Check a proof file offline, and say what it proves",
  args: ["FILE"],
  flags: {
    genesis: option(
      "0x…",
      readWordHex,
      "The commitment of the chain's block 0, from a source that you trust (required)",
    ),
    json: toggle("Print the outcome as JSON"),
  },
  examples: [
    ["verify blocks-250-260-at-315.proof --genesis 0x…", "Check a file"],
    ["verify - --genesis 0x… --json < receipt.proof", "Check standard input, for a script"],
  ],

  async run({ args, flags: { genesis, json } }) {
    const file = readPathOrDash(args[0], "FILE");
    if (!genesis) throw new UsageError("ridgeline verify needs --genesis 0x…: a file cannot vouch for its own chain.");
    await report(json, async () => {
      const bytes = await readBounded(file === "-" ? process.stdin : createReadStream(file)).catch((error) => {
        throw new UserError(`Cannot read ${file}: ${reasonOf(error)}.`);
      });
      return { ...check(bytes, genesis, file === "-" ? "The input" : file), file };
    });
  },
});
