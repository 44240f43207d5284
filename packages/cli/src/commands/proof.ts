import { writeFile } from "node:fs/promises";
import { downloadPath } from "#protocol/downloads";
import { ProtocolError } from "#protocol/wire";
import { bearer, fetch, reasonOf, UserError } from "#system";
import { defineCommand, option, toggle } from "../command.ts";
import { check, readBounded, report } from "../proofs/report.ts";
import { downloadOf, fileNameOf, type ProofDownload, readSubject } from "../proofs/subject.ts";
import { say } from "../terminal.ts";
import { integerIn, readPath, readUrl, readWordHex, upstreamToken } from "../values.ts";

const TIMEOUT_MS = 60_000;
const MAX_QUOTED_LENGTH = 300;

export default defineCommand({
  summary: "Download a proof of blocks or a note's receipt from a gateway, check it and save it",
  args: ["URL", "BLOCKS|NOTE"],
  flags: {
    at: option("BLOCK", integerIn(1, 2 ** 32 - 1), "The block whose signed header it rests on (default: the tip)"),
    genesis: option("0x…", readWordHex, "The commitment of the chain's block 0 (default: what the gateway says)"),
    out: option("FILE", readPath, "Where to save it (default: a name that says what it proves)"),
    json: toggle("Print the outcome as JSON"),
  },
  environment: { RIDGELINE_UPSTREAM_TOKEN: "A bearer token to send to URL" },
  examples: [
    ["proof localhost:8787 250-260", "Prove a range of up to 4,096 blocks"],
    ["proof localhost:8787 3,9,300 --at 310", "Prove up to 64 listed blocks, under the header of block 310"],
    ["proof localhost:8787 0x… --out receipt.proof", "Get the receipt of the note with this ID"],
  ],

  async run({ args, flags, signal }) {
    const gateway = { url: readUrl(args[0], "URL"), token: upstreamToken(), signal };
    const subject = readSubject(args[1], "BLOCKS|NOTE");
    await report(flags.json, async () => {
      const tip = await askTip(gateway);
      const genesis = flags.genesis ?? tip.genesis;
      const download = { ...subject, leaves: flags.at ?? tip.blockNum };
      const path = pathOf(genesis, download);
      const bytes = await get(gateway, path);

      const proven = check(bytes, genesis, `The answer of ${gateway.url}`);
      if (downloadPath(genesis, downloadOf(proven)) !== path) {
        throw new UserError(`${gateway.url} sent a proof of something else.`);
      }
      const file = flags.out ?? fileNameOf(download);
      await writeFile(file, bytes).catch((error) => {
        throw new UserError(`Cannot write ${file}: ${reasonOf(error)}.`);
      });
      say(`Saved ${file}.${flags.genesis ? "" : " The genesis is the gateway's word: give --genesis to check it."}`);
      return { ...proven, file, url: gateway.url + path };
    });
  },
});

interface Gateway {
  url: string;
  token: string | undefined;
  signal: AbortSignal;
}

function pathOf(genesis: string, download: ProofDownload): string {
  try {
    return downloadPath(genesis, download);
  } catch (error) {
    throw error instanceof ProtocolError ? new UserError(`There is no such proof (${error.message}).`) : error;
  }
}

async function askTip(gateway: Gateway): Promise<{ genesis: string; blockNum: number }> {
  const { genesis, blockNum } = fieldsOf(await get(gateway, "/v1/checkpoint"));
  if (typeof genesis === "string" && typeof blockNum === "number") return { genesis, blockNum };
  throw new UserError(`${gateway.url} is not a Ridgeline gateway: it has no checkpoint.`);
}

async function get({ url, token, signal }: Gateway, path: string): Promise<Uint8Array> {
  const init = { headers: bearer(token), signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]) };
  const { status, bytes } = await fetch(url + path, init)
    .then(async ({ status, body }) => ({ status, bytes: await readBounded(body ?? []) }))
    .catch((error) => {
      throw new UserError(`Cannot reach ${url}: ${reasonOf(error)}.`);
    });
  if (status === 200) return bytes;
  if (status === 401) throw new UserError(`${url} needs a valid token in RIDGELINE_UPSTREAM_TOKEN.`);
  const { message } = fieldsOf(bytes);
  if (typeof message === "string") throw new UserError(`${url} refused: ${message.slice(0, MAX_QUOTED_LENGTH)}.`);
  throw new UserError(`${url} answered HTTP ${status}, and may not be a Ridgeline gateway.`);
}

/** None unless the bytes are a JSON object. */
function fieldsOf(bytes: Uint8Array): Record<string, unknown> {
  try {
    return { ...JSON.parse(new TextDecoder().decode(bytes)) };
  } catch {
    return {};
  }
}
