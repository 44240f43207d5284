import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { Code, ConnectError } from "@connectrpc/connect";
import { writeChain } from "#local/replay";
import { frame } from "#protocol/grpc-web";
import { reasonOf, UsageError, UserError } from "#system";
import { defineCommand, option } from "../command.ts";
import { formatCount, Progress, say } from "../terminal.ts";
import { askStatus, subscribeToBlocks, type Upstream } from "../upstream.ts";
import { readBlockNum, readNodeUrl, readPathOrDash, upstreamToken } from "../values.ts";

/** Nodes and gateways end long or slow subscriptions with these, and expect the caller back. */
const RETRYABLE = [Code.Unavailable, Code.ResourceExhausted];
/** Subscriptions in a row that may bring no block. */
const MAX_ATTEMPTS = 4;
const RETRY_MS = 250;
const STALL_MS = 30_000;

export default defineCommand({
  summary: "Save the chain of a node or gateway as a file, to replay in tests",
  args: ["URL"],
  flags: {
    out: option(
      "FILE",
      readPathOrDash,
      "Where to write, gzipped if the name ends in .gz (default: -, standard output)",
    ),
    to: option("BLOCK", readBlockNum, "The last block to save (default: the tip)"),
  },
  environment: { RIDGELINE_UPSTREAM_TOKEN: "A bearer token to send to URL" },
  examples: [
    ["record localhost:57291 --out my.chain.gz", "Save a local node's chain"],
    ["record testnet --to 999 > start.chain", "Save the first 1,000 blocks of the public test network"],
  ],

  async run({ args, flags, signal }) {
    const { to } = flags;
    const out = flags.out === "-" ? undefined : flags.out;
    const upstream = { url: readNodeUrl(args[0], "URL"), token: upstreamToken() };
    if (!out && process.stdout.isTTY) throw new UsageError("A chain is binary: give --out FILE, or redirect it.");
    const { tip } = await askStatus(upstream, signal).catch((error) => {
      throw new UserError(`Cannot reach ${upstream.url}: ${reasonOf(error)}.`);
    });
    const last = to ?? tip;
    if (last > tip) throw new UserError(`--to ${last} is past the tip of ${upstream.url}, which is block ${tip}.`);

    const frames = blockFrames(upstream, last, signal);
    if (out) await writeChain(frames, out);
    else await pipeline(frames, process.stdout, { end: false });
    say(`Recorded blocks 0 to ${formatCount(last)}${out ? ` in ${out}` : ""}.`);
  },
});

async function* blockFrames(upstream: Upstream, last: number, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  const progress = new Progress("Recording");
  let next = 0;
  for (let attempt = 1; ; attempt++) {
    const stalled = new AbortController();
    const timer = setTimeout(() => stalled.abort(), STALL_MS);
    try {
      for await (const message of subscribeToBlocks(upstream, next, AbortSignal.any([signal, stalled.signal]))) {
        yield frame(message);
        if (next++ === last) return;
        attempt = 0;
        timer.refresh();
        progress.update(next, last + 1);
      }
      throw new ConnectError("the subscription ended", Code.Unavailable);
    } catch (error) {
      if (!(error instanceof ConnectError)) throw error;
      if (attempt >= MAX_ATTEMPTS || !RETRYABLE.includes(error.code)) {
        throw new UserError(`Cannot get block ${next} from ${upstream.url}: ${reasonOf(error)}.`);
      }
    } finally {
      clearTimeout(timer);
      progress.clear();
    }
    await sleep(RETRY_MS * attempt, undefined, { signal });
  }
}
