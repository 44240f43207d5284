import { writeFile } from "node:fs/promises";
import { ClientError } from "#client";
import { addPayment, Rpc, typed } from "#client/internal";
import { downloadPath } from "#protocol/downloads";
import { ProtocolError, required } from "#protocol/wire";
import { fetch, reasonOf, UsageError, UserError } from "#system";
import { defineCommand, option, toggle } from "../command.ts";
import { describeError } from "../light-client.ts";
import { loadNoteFile } from "../payments/note-file.ts";
import { detailsOf, idOfFile } from "../payments/receipt.ts";
import { check, report } from "../proofs/report.ts";
import { downloadOf, fileNameOf, isFileName, type ProofDownload, readSubject } from "../proofs/subject.ts";
import { ask, fieldsOf, type Server } from "../requests.ts";
import { say } from "../terminal.ts";
import { integerIn, readPathOrDash, readUrl, readWordHex, upstreamToken } from "../values.ts";

const GATEWAY = { kind: "a Ridgeline gateway", variable: "RIDGELINE_UPSTREAM_TOKEN", timeoutMs: 60_000 };

export default defineCommand({
  summary: "Get a proof of blocks, of a note or of a payment from a gateway, check it and save it",
  args: ["URL", "BLOCKS|NOTE"],
  flags: {
    at: option("BLOCK", integerIn(1, 2 ** 32 - 1), "The block whose signed header it rests on (default: the tip)"),
    genesis: option("0x…", readWordHex, "The commitment of the chain's block 0 (default: what the gateway says)"),
    out: option(
      "FILE",
      readPathOrDash,
      "Where to save it, or - for standard output (default: a name that says what it proves)",
    ),
    payment: toggle("With a public note's ID, also prove what it pays and to whom. A note file implies this"),
    symbols: toggle("Prove the symbol of any token in a private note, which tells the gateway the token"),
    json: toggle("Print the outcome as JSON"),
  },
  environment: { RIDGELINE_UPSTREAM_TOKEN: "A bearer token to send to URL" },
  examples: [
    ["proof localhost:8787 250-260", "Prove a range of up to 4,096 blocks"],
    ["proof localhost:8787 3,9,300 --at 310", "Prove up to 64 listed blocks, under the header of block 310"],
    ["proof localhost:8787 0x… --out receipt.proof", "Get the receipt of the note with this ID"],
    ["proof localhost:8787 note.mno", "Prove the payment in a note file of Miden's client"],
  ],

  async run({ args, flags, signal }) {
    const gateway = { url: readUrl(args[0], "URL"), token: upstreamToken(), signal, ...GATEWAY };
    const asked = isFileName(args[1]) ? undefined : readSubject(args[1], "BLOCKS|NOTE");
    const isPayment = !asked || flags.payment;
    if (flags.payment && asked && asked.kind !== "note")
      throw new UsageError("--payment goes with a note, not blocks.");
    if (flags.symbols && !isPayment) throw new UsageError("--symbols goes with a note file or --payment.");
    const isPiped = flags.out === "-";
    if (isPiped && process.stdout.isTTY) throw new UsageError("A proof is binary: give --out FILE, or redirect it.");

    const prove = async () => {
      const given = asked ? undefined : (await loadNoteFile(args[1])).file;
      const tip = await askTip(gateway);
      const genesis = flags.genesis ?? tip.genesis;
      const leaves = flags.at ?? tip.blockNum;
      const rpc = new Rpc({ ...gateway, genesis, fetch }, signal);
      const subject = asked ?? {
        kind: "note",
        id: await idOfFile(rpc, required(given, "file"), leaves).catch(explain),
      };
      const download = { ...subject, leaves };
      const path = pathOf(genesis, download);
      let bytes = await ask(gateway, path);

      let proven = check(bytes, genesis, `The answer of ${gateway.url}`);
      if (downloadPath(genesis, downloadOf(proven)) !== path || "payment" in proven) {
        throw new UserError(`${gateway.url} sent a proof of something else.`);
      }
      if (isPayment && proven.kind === "note") {
        const details = await detailsOf(rpc, proven.note, given).catch(explain);
        bytes = await addPayment(rpc, bytes, proven, details, flags.symbols || undefined).catch(explain);
        proven = check(bytes, genesis, "The receipt");
      }
      const file = flags.out ?? fileNameOf(download, isPayment);
      if (isPiped) process.stdout.write(bytes);
      else {
        await writeFile(file, bytes).catch((error) => {
          throw new UserError(`Cannot write ${file}: ${reasonOf(error)}.`);
        });
      }
      say(
        `${isPiped ? "Wrote it to standard output" : `Saved ${file}`}.${flags.genesis ? "" : " The genesis is the gateway's word: give --genesis to check it."}`,
      );
      // No URL serves a payment receipt.
      return { ...proven, file, url: isPayment ? undefined : gateway.url + path };
    };
    await report(flags.json, prove, isPiped ? say : console.log);
  },
});

/** Turns an error of the client's parts into the command's. */
function explain(thrown: unknown): never {
  const error = typed(thrown);
  throw error instanceof ClientError ? new UserError(describeError(error)) : error;
}

function pathOf(genesis: string, download: ProofDownload): string {
  try {
    return downloadPath(genesis, download);
  } catch (error) {
    throw error instanceof ProtocolError ? new UserError(`There is no such proof (${error.message}).`) : error;
  }
}

async function askTip(gateway: Server): Promise<{ genesis: string; blockNum: number }> {
  const { genesis, blockNum } = fieldsOf(await ask(gateway, "/v1/checkpoint"));
  if (typeof genesis === "string" && /^0x[0-9a-f]{64}$/.test(genesis) && typeof blockNum === "number")
    return { genesis, blockNum };
  throw new UserError(`${gateway.url} is not a Ridgeline gateway: it has no checkpoint.`);
}
