import { ClientError } from "./errors.ts";
import { checkKeys, invalid, mistake, parseInteger, parseUrl, parseWord, type WordInput } from "./input.ts";
import type { Endpoint, Fetch } from "./rpc/http.ts";
import { memoryStore } from "./stores/memory.ts";
import type { Store } from "./stores/store.ts";
import type { Checkpoint, Note } from "./types.ts";

/** What a scanning client may also ask for, at the cost of showing it to the server. */
export type Reveal = "notes" | "nullifiers" | "accounts" | "transport";

export interface ClientOptions {
  /** A Ridgeline gateway or a Miden node. Of a list, the client uses whichever is up, honest and furthest ahead. */
  url: string | URL | readonly (string | URL)[];
  /** Where private notes are fetched and posted: by default at `url`, which a gateway can offer. `false` is nowhere. */
  noteTransport?: string | URL | false;
  /** The commitment of block 0. It or `checkpoint` is the one thing that the client takes on trust. */
  genesis?: WordInput;
  /** A later block to trust. Validators who retired before it have no say, and searches start there. */
  checkpoint?: Checkpoint;
  /** For a new wallet: a store that is empty starts at the present, and what was paid earlier is not seen. */
  startNow?: boolean;
  /** By default, memory. */
  store?: Store;
  /** Reads all blocks from a gateway, which then can hide nothing, and learns no tag, note or account but for `reveal`. */
  scan?: boolean;
  reveal?: readonly Reveal[];
  /** The oldest tip to accept, in seconds: 600 by default. `Infinity` accepts any, as a recorded chain needs. */
  maxAge?: number;
  /** Decides whether to keep a note that was not expected. It must not wait for `sync`, `track` or `untrack`. */
  keepNote?: (note: Note) => boolean | Promise<boolean>;
  /** Sent as a bearer token to each `url`, and to no other. */
  token?: string;
  /** The deadline of each request: 30,000 by default. */
  timeoutMs?: number;
  /** Stands in for the global `fetch`: a Worker's service binding, say. */
  fetch?: Fetch;
}

export interface Settings {
  endpoints: Endpoint[];
  /** Whether `url` was a list, so that a summary says which server it came from. */
  isList: boolean;
  /** The note transports to try, for a call that goes to this server. */
  transportsOf(server: Endpoint): Endpoint[];
  store: Store;
  pin: Checkpoint;
  /** With `startNow`: when the options were read, in seconds since 1970. */
  startTime: number | undefined;
  maxAge: number;
  scan: boolean;
  /** Whether a watch uses the live feed by default. A WebSocket would go around a `fetch` that the caller gave. */
  listens: boolean;
  reveals(what: Reveal): boolean;
  keepNote: ClientOptions["keepNote"];
}

export const REVEALS: readonly Reveal[] = ["notes", "nullifiers", "accounts", "transport"];

/** `setTimeout` fires at once for anything longer. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** `startNow` is not listed, or an unknown `from` or `start`, which earlier releases passed over, would be refused. */
const KEYS = [
  "url",
  "genesis",
  "checkpoint",
  "store",
  "scan",
  "reveal",
  "maxAge",
  "token",
  "timeoutMs",
  "noteTransport",
];

const MAX_SERVERS = 16;
/** A silent transport holds up the chain's sync for no longer than this. */
const TRANSPORT_TIMEOUT_MS = 10_000;

export function readOptions(options: ClientOptions): Settings {
  checkKeys("a client's options", options, KEYS, ["keepNote", "fetch"]);
  const { checkpoint, maxAge = 600, scan = false, reveal = [], token, timeoutMs = 30_000, keepNote } = options;
  const given = options.genesis ?? checkpoint?.genesis;
  if (given === undefined) throw mistake("a client needs a genesis or a checkpoint to trust");
  const genesis = parseWord(given, "genesis");
  if (checkpoint && parseWord(checkpoint.genesis, "checkpoint.genesis") !== genesis) {
    throw new ClientError("wrong-chain", `the checkpoint is not of the chain with genesis ${genesis}`);
  }
  if (!(typeof maxAge === "number" && maxAge >= 0)) throw invalid("maxAge", "a number of seconds, or Infinity", maxAge);
  for (const what of reveal)
    if (!REVEALS.includes(what)) throw invalid("reveal", `a list of ${REVEALS.join(", ")}`, what);
  if (token && /[^!-~]/.test(token)) throw mistake("token must be printable ASCII without spaces");
  const { url, noteTransport, startNow = false } = options;
  if (typeof startNow !== "boolean") throw invalid("startNow", "true or false", startNow);
  const urls = [...new Set([url].flat().map((each) => parseUrl(each, "url")))];
  parseInteger(urls.length, "the number of URLs", 1, MAX_SERVERS);
  parseInteger(timeoutMs, "timeoutMs", 1, MAX_TIMER_MS);
  const endpointAt = (url: string, limitMs = timeoutMs): Endpoint => ({
    url,
    genesis,
    token: urls.includes(url) ? token : undefined,
    timeoutMs: Math.min(timeoutMs, limitMs),
    fetch: options.fetch ?? ((url, init) => fetch(url, init)),
  });
  const transportUrls =
    noteTransport === false ? [] : noteTransport === undefined ? urls : [parseUrl(noteTransport, "noteTransport")];
  const transports = transportUrls.map((url) => endpointAt(url, TRANSPORT_TIMEOUT_MS));
  return {
    endpoints: urls.map((url) => endpointAt(url)),
    isList: Array.isArray(url),
    transportsOf: ({ url }) => [...transports].sort((a, b) => Number(b.url === url) - Number(a.url === url)),
    store: options.store ?? memoryStore(),
    pin: {
      genesis,
      blockNum: checkpoint ? parseInteger(checkpoint.blockNum, "checkpoint.blockNum") : 0,
      commitment: checkpoint ? parseWord(checkpoint.commitment, "checkpoint.commitment") : genesis,
    },
    startTime: startNow ? Math.floor(Date.now() / 1000) : undefined,
    maxAge,
    scan,
    listens: !options.fetch,
    reveals: (what) => !scan || reveal.includes(what),
    keepNote,
  };
}
