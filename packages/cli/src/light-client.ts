// What `sync` and `account` share: their flags, their client, and how they print its errors.

import { Client, ClientError, type ClientErrorCode, type ClientOptions, type SyncProgress } from "#client";
import { parseAddress, parseInteger, parseTag, parseWord } from "#client/internal";
import { fetch, UsageError, UserError } from "#system";
import { option, toggle } from "./command.ts";
import { Progress } from "./terminal.ts";
import { integerIn, invalid, type Reader, readNodeUrl, readWordHex, tokenFromEnv } from "./values.ts";

export const DEFAULT_RPC = "http://127.0.0.1:8787";
export const TOKEN_VARIABLE = "RIDGELINE_TOKEN";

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
  rpc: option("URL", readNodeUrl, `The gateway or node to ask (default: ${DEFAULT_RPC})`),
  genesis: option("0x…", readWordHex, "The commitment of the chain's block 0, from a source that you trust (required)"),
  checkpoint: option("BLOCK:0x…", readCheckpoint, "A later block to trust, and to start from"),
  "max-age": option("SECONDS|off", readMaxAge, "The oldest tip to accept (default: 600; a recorded chain needs off)"),
  json: toggle("Print JSON"),
};

/** For examples that run as they stand. */
export const BUNDLED_CHAIN_FLAGS =
  "--max-age off --genesis 0xced5579b0624f79b226e92817072abfce44763ccbcf28506a156f36ad437ae8e";

export const CLIENT_ENVIRONMENT = { [TOKEN_VARIABLE]: "A bearer token to send to the gateway" };

type ClientFlags = { [Name in keyof typeof CLIENT_FLAGS]: ReturnType<(typeof CLIENT_FLAGS)[Name]["read"]> };

const ADVICE: Partial<Record<ClientErrorCode, string>> = {
  stale: "Try another server, or --max-age off for a recorded chain.",
  "wrong-chain": "Check --genesis, --rpc and any --checkpoint or --store.",
  "invalid-answer": "Nothing of it was kept. Try another server.",
  "not-synced": "Run the command again.",
};

export function describeError({ code, message }: ClientError): string {
  const sentence = message.startsWith("http") ? message : message[0].toUpperCase() + message.slice(1);
  return [`${sentence.replace(/\.$/, "")}.`, ADVICE[code] ?? []].flat().join(" ");
}

/** Runs `use` with a client and a progress bar, and turns the client's errors into the command's. */
export async function withClient(
  flags: ClientFlags,
  options: Partial<ClientOptions>,
  use: (client: Client, onProgress: (progress: SyncProgress) => void) => Promise<void>,
): Promise<void> {
  const { rpc: url = DEFAULT_RPC, genesis } = flags;
  if (!genesis) {
    throw new UsageError(
      "--genesis is needed: it is what everything else is verified against. A gateway shows its own at /v1/checkpoint.",
    );
  }
  const token = tokenFromEnv(TOKEN_VARIABLE);
  const checkpoint = flags.checkpoint && { genesis, ...flags.checkpoint };
  const bar = new Progress("Syncing");
  try {
    const client = new Client({ url, genesis, checkpoint, token, fetch, maxAge: flags["max-age"], ...options });
    await use(client, ({ phase, done, total }) => {
      if (phase === "notes" && done < total) bar.update(done, total);
      else bar.clear();
    });
  } catch (error) {
    throw error instanceof ClientError ? new UserError(describeError(error)) : error;
  } finally {
    bar.clear();
  }
}
