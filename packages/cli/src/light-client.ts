// What `sync`, `account` and `payments` share: their flags, their client, and how they print its errors.

import {
  Client,
  ClientError,
  type ClientErrorCode,
  type ClientOptions,
  type Reveal,
  type SyncProgress,
  type SyncSummary,
} from "#client";
import { parseAddress, parseInteger, parseTag, parseWord, REVEALS } from "#client/internal";
import { fetch, UsageError, UserError } from "#system";
import { list, option, toggle, type Values } from "./command.ts";
import { formatDuration, Progress, say } from "./terminal.ts";
import { readTransportUrl, transportOf } from "./upstream.ts";
import { integerIn, invalid, type Reader, readNodeUrl, readWordHex, tokenFromEnv } from "./values.ts";

export const DEFAULT_RPC = "http://127.0.0.1:8787";
export const TOKEN_VARIABLE = "RIDGELINE_TOKEN";
const LONG_SCAN_MS = 10_000;

type ScanFlags = { scan?: boolean; store?: string; "start-now"?: boolean };

/** One of the client's own readers, so that the command takes exactly what the library does. */
export function clientReader<T>(parse: Reader<T>): Reader<T> {
  return (text, name) => {
    try {
      return parse(text, name);
    } catch (error) {
      throw error instanceof ClientError ? new UsageError(`${error.message}.`) : error;
    }
  };
}

export const readTag = clientReader(parseTag);
/** Keeps an address as typed, since it can say more than the ID: how long its tag is. */
export const readAccount = clientReader((text, name) => ({ ...parseAddress(text, name), text }));

const readCheckpoint = clientReader((text, name) => {
  const [, blockNum, commitment] = /^\s*(\d+)\s*:(.*)$/s.exec(text) ?? [];
  if (!blockNum) throw invalid(name, "a block number, a colon and that block's commitment", text);
  return {
    blockNum: parseInteger(Number(blockNum), `${name}'s block`),
    commitment: parseWord(commitment, `${name}'s commitment`),
  };
});

const readMaxAge: Reader<number> = (text, name) => {
  if (text.trim().toLowerCase() === "off") return Number.POSITIVE_INFINITY;
  if (!/^\s*\d+\s*$/.test(text)) throw invalid(name, "a number of seconds, or off", text);
  return integerIn(0, 2 ** 32 - 1)(text, name);
};

export const CLIENT_FLAGS = {
  rpc: list("URL", readNodeUrl, `The gateway or node to ask, or several to choose from (default: ${DEFAULT_RPC})`),
  genesis: option("0x…", readWordHex, "The commitment of the chain's block 0, from a source that you trust (required)"),
  checkpoint: option("BLOCK:0x…", readCheckpoint, "A later block to trust, and to start from"),
  "max-age": option("SECONDS|off", readMaxAge, "The oldest tip to accept (default: 600; a recorded chain needs off)"),
  json: toggle("Print JSON"),
};

const readReveal: Reader<Reveal> = (text, name) => {
  const reveal = REVEALS.find((known) => known === text.trim().toLowerCase());
  if (!reveal) throw invalid(name, `one of ${REVEALS.join(", ")}`, text);
  return reveal;
};

const readTransport: Reader<string | false> = (text, name) => readTransportUrl(text, name) || false;

/** How a command that looks for notes finds them. */
export const SEARCH_FLAGS = {
  scan: toggle("Read every block from a gateway: it learns no tag, and can hide no note or spend"),
  "start-now": toggle("For a new wallet: a new store starts at the present, and sees no earlier payment"),
  reveal: list("WHAT", readReveal, `With --scan, also ask for these, which shows them: ${REVEALS.join(", ")}`),
  "note-transport": option(
    "URL|off",
    readTransport,
    "Where to ask for private notes, or a network's name (default: that of --rpc)",
  ),
};

export function searchOptions(flags: Values<typeof SEARCH_FLAGS> & { rpc: string[] }): Partial<ClientOptions> {
  const { scan, reveal, "note-transport": noteTransport } = flags;
  if (reveal.length > 0 && !scan) throw new UsageError("--reveal goes with --scan: without it, a sync reveals all.");
  if (noteTransport && scan && !reveal.includes("transport")) {
    throw new UsageError("A scan asks --note-transport only with --reveal transport, since asking names a tag.");
  }
  // A public network's node does not forward to its transport.
  return { scan, reveal, startNow: flags["start-now"], noteTransport: noteTransport ?? transportOf(flags.rpc) };
}

/** For examples that run as they stand. */
export const BUNDLED_CHAIN_FLAGS =
  "--max-age off --genesis 0xced5579b0624f79b226e92817072abfce44763ccbcf28506a156f36ad437ae8e";

export const CLIENT_ENVIRONMENT = { [TOKEN_VARIABLE]: "A bearer token to send to the gateway" };

const ADVICE: Partial<Record<ClientErrorCode, string>> = {
  stale: "Try another server, or --max-age off for a recorded chain.",
  "wrong-chain": "Check --genesis, --rpc and any --checkpoint or --store.",
  "invalid-answer": "Nothing of it was kept. Try another server.",
  "not-synced": "Run the command again.",
};

function sentenceOf({ message }: ClientError): string {
  const sentence = message.startsWith("http") ? message : message[0].toUpperCase() + message.slice(1);
  return `${sentence.replace(/\.$/, "")}.`;
}

export const describeError = (error: ClientError): string =>
  [sentenceOf(error), ADVICE[error.code] ?? []].flat().join(" ");

/** Returns a function that reports what a sync had to work around. In a watch it reports each thing once. */
export function troubleReporter(): (sync: Pick<SyncSummary, "server" | "serverErrors" | "transportError">) => void {
  let last: string[] = [];
  return ({ server, serverErrors = [], transportError }) => {
    const hint = transportError?.code === "refused" ? " See --note-transport." : "";
    const lines = [
      ...serverErrors.map(({ message }) => `Passed over ${message}`),
      ...(server ? [`Using ${server}.`] : []),
      ...(transportError ? [sentenceOf(transportError) + hint] : []),
    ];
    for (const line of lines) if (!last.includes(line)) say(line);
    last = lines;
  };
}

/** Says once how long a scan will take, if that is long enough to matter. */
export function scanEstimator({ store, "start-now": startsNow }: ScanFlags): (ms: number) => void {
  let isSaid = false;
  return (ms) => {
    if (isSaid || ms < LONG_SCAN_MS) return;
    isSaid = true;
    const saving = store
      ? "If it is stopped, the next run goes on from there."
      : "With --store it could be stopped and resumed.";
    const shortcut = `A wallet that has never been paid can skip it: ${store ? "use a new store, with" : "add"} --start-now.`;
    say(`This scan will take about ${formatDuration(ms)} more. ${saving}${startsNow ? "" : ` ${shortcut}`}`);
  };
}

/** Runs `use` with a client's options and a progress bar, and turns the client's errors into the command's. */
export async function withConnection(
  flags: Values<typeof CLIENT_FLAGS> & ScanFlags,
  use: (options: ClientOptions, onProgress: (progress: SyncProgress) => void) => Promise<void>,
): Promise<void> {
  const { rpc, genesis } = flags;
  if (!genesis) {
    throw new UsageError(
      "--genesis is needed: it is what everything else is verified against. A gateway shows its own at /v1/checkpoint.",
    );
  }
  const url = rpc.length > 1 ? rpc : (rpc[0] ?? DEFAULT_RPC);
  const token = tokenFromEnv(TOKEN_VARIABLE);
  const checkpoint = flags.checkpoint && { genesis, ...flags.checkpoint };
  const bar = new Progress("Syncing", flags.scan ? scanEstimator(flags) : undefined);
  try {
    await use({ url, genesis, checkpoint, token, fetch, maxAge: flags["max-age"] }, ({ phase, done, total }) => {
      if (phase === "notes" && done < total) bar.update(done, total);
      else bar.clear();
    });
  } catch (error) {
    throw error instanceof ClientError ? new UserError(describeError(error)) : error;
  } finally {
    bar.clear();
  }
}

export const withClient = (
  flags: Values<typeof CLIENT_FLAGS> & ScanFlags,
  options: Partial<ClientOptions>,
  use: (client: Client, onProgress: (progress: SyncProgress) => void) => Promise<void>,
): Promise<void> =>
  withConnection(flags, (connection, onProgress) => use(new Client({ ...connection, ...options }), onProgress));
