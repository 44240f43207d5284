import { readFile } from "node:fs/promises";
import { type AuditReport, audit, type Phase } from "#audit";
import { ClientError } from "#client/internal";
import { libsecp256k1 } from "#protocol/block";
import { fetch, UsageError, UserError } from "#system";
import { defineCommand, option, toggle } from "../command.ts";
import { concealUrls } from "../secret-urls.ts";
import { counted, formatCount, jsonLine, Progress, say } from "../terminal.ts";
import { readBlockNum, readUrl, readWordHex, upstreamToken } from "../values.ts";

export default defineCommand({
  summary: "Verify all that a gateway serves against its blocks, from the outside",
  args: ["URL"],
  flags: {
    genesis: option("0x…", readWordHex, "The chain to check against (default: what the gateway says)"),
    from: option("BLOCK", readBlockNum, "The first block to check (default: 0)"),
    to: option("BLOCK", readBlockNum, "The last block to check (default: the tip)"),
    json: toggle("Print the outcome as JSON"),
  },
  environment: { RIDGELINE_UPSTREAM_TOKEN: "A bearer token to send to URL" },
  examples: [
    ["audit localhost:8787", "Check a local gateway"],
    ["audit gateway.example.com --genesis 0x… --from 500000 --json", "Check the newer blocks, for a script"],
  ],

  async run({ args, flags: { genesis, from, to, json }, signal }) {
    const url = readUrl(args[0], "URL");
    if ((from ?? 0) > (to ?? Number.POSITIVE_INFINITY)) throw new UsageError(`--from ${from} is after --to ${to}.`);
    const token = upstreamToken();
    const wasm = await readFile(new URL("secp256k1.wasm", import.meta.resolve("tiny-secp256k1")));
    const verify = libsecp256k1(await WebAssembly.compile(wasm));

    const bar = new Progress("Auditing");
    let lastPhase: Phase = "blocks";
    const onProgress = (phase: Phase, done: number, total: number) => {
      if (phase === "blocks") return bar.update(done, total);
      bar.clear();
      if (phase !== lastPhase)
        say(phase === "accounts" ? `Reading ${counted(total, "account")}.` : "Looking for extra records.");
      lastPhase = phase;
    };
    const report = await audit({ url, token, genesis, from, to, verify, signal, onProgress, fetch })
      .catch((error) => {
        if (!(error instanceof ClientError)) throw error;
        const message = `Cannot audit ${url}: ${error.message}.`;
        if (json) console.log(jsonLine({ ok: false, message: concealUrls(message) }));
        throw new UserError(message);
      })
      .finally(() => bar.clear());

    const ok = report.findings.length === 0;
    console.log(json ? jsonLine({ ok, ...report }) : describe(report));
    if (!ok) throw new UserError(`The audit of ${url} has ${counted(report.findings.length, "finding")}.`);
  },
});

function describe({ genesis, from, checked, findings, skipped }: AuditReport): string {
  const { blocks, notes, nullifiers, transactions, accounts } = checked;
  const range = blocks > 0 ? `blocks ${formatCount(from)} to ${formatCount(from + blocks - 1)}` : "no block";
  const counts = [counted(notes, "note"), counted(nullifiers, "nullifier"), counted(transactions, "transaction")];
  return [
    // A finding may quote the server.
    ...findings.map(({ message }) => message.replace(/\p{Cc}/gu, " ")),
    `Checked ${range} of the chain with genesis ${genesis}: ${counts.join(", ")} and ${counted(accounts, "account")}.`,
    ...skipped,
    ...(findings.length === 0 ? ["Nothing is wrong with them."] : []),
  ].join("\n");
}
