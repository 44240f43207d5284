import { access, constants, stat, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { parseInteger, parseWord } from "#client/internal";
import { CONTROLS_PATH, type Description, MAX_BLOCK_SECONDS } from "#local/chain";
import { parseAmount } from "#standards";
import { describeAsset } from "#standards/words";
import { reasonOf, UsageError, UserError } from "#system";
import { defineCommand, option, toggle } from "../command.ts";
import { CLIENT_ENVIRONMENT, clientReader, DEFAULT_RPC, readAccount, TOKEN_VARIABLE } from "../light-client.ts";
import { ask, fieldsOf, type Server } from "../requests.ts";
import { formatCount, jsonLine, say } from "../terminal.ts";
import { integerIn, type Reader, readPath, readUrl, tokenFromEnv } from "../values.ts";

/** A payment waits for its block. */
const TEST_CHAIN = { kind: "a test chain", variable: TOKEN_VARIABLE, timeoutMs: 1000 * (MAX_BLOCK_SECONDS + 60) };

/** A block's number, or with `+` how many blocks after the tip it is. */
const readHeight: Reader<(tip: number) => number> = (text, name) => {
  const isRelative = text.trim().startsWith("+");
  const blocks = integerIn(1, 2 ** 32 - 1)(text.replace(/^\s*\+/, ""), name);
  return (tip) => (isRelative ? tip + blocks : blocks);
};

export default defineCommand({
  summary: "Pay an account on the test chain of `serve --dev`",
  args: ["ADDRESS", "AMOUNT", "[SYMBOL]"],
  flags: {
    rpc: option("URL", readUrl, `The test chain (default: ${DEFAULT_RPC})`),
    faucet: option("ID", readAccount, "The token's faucet (default: that of SYMBOL, or else the chain's first)"),
    from: option("ID", readAccount, "The sender (default: the faucet, which issues the amount)"),
    private: toggle("Make a private note, post its details to the note transport, and save its file"),
    undelivered: toggle("With --private, post nothing"),
    "reclaim-at": option("BLOCK|+N", readHeight, "Let the sender take it back from this block on, or N after the tip"),
    timelock: option("BLOCK|+N", readHeight, "Let nobody consume it before this block, or N after the tip"),
    out: option("FILE", readPath, "Where to save its note file (default: its ID and .mno, for a private note)"),
    json: toggle("Print the outcome as JSON"),
  },
  environment: CLIENT_ENVIRONMENT,
  examples: [
    ["pay mtst1ap2c303nxcj2ty26cj2r0syq8s64gyus 12.5", "Pay 12.5 of the token that `serve --dev` starts with"],
    ["pay mtst1ap2c303nxcj2ty26cj2r0syq8s64gyus 5 --private --reclaim-at +201600", "Pay as Miden's wallet does"],
  ],

  async run({ args: [address, ...words], flags, signal }) {
    if (flags.undelivered && !flags.private) throw new UsageError("--undelivered goes with --private.");
    const to = readAccount(address, "ADDRESS").id;
    const server = { url: flags.rpc ?? DEFAULT_RPC, token: tokenFromEnv(TOKEN_VARIABLE), signal, ...TEST_CHAIN };
    const chain = await describe(server);
    const text = words.join(" ");
    const token = pickToken(chain, flags.faucet?.id, /[a-z]+$/i.exec(text.trim())?.[0].toUpperCase());
    const { faucet } = token;
    const amount = clientReader((given) => parseAmount(given, token))(text, "AMOUNT");
    if (amount === 0n) throw new UsageError("AMOUNT must be more than zero.");
    if (flags.out || flags.private) await checkWritable(flags.out);

    const [reclaimAt, timelock] = [flags["reclaim-at"], flags.timelock].map((height) => height?.(chain.tip));
    const deliver = flags.undelivered ? false : undefined;
    const payment = { to, faucet, amount, from: flags.from?.id, private: flags.private, deliver, reclaimAt, timelock };
    const { id, blockNum, base64 } = readPaid(await ask(server, `${CONTROLS_PATH}/pay`, jsonLine(payment)), server.url);
    const file = flags.out ?? (flags.private ? `${id}.mno` : undefined);
    if (file) {
      await writeFile(file, Buffer.from(base64, "base64")).catch((error) => {
        throw new UserError(`Paid, but cannot write ${file}: ${reasonOf(error)}. The note file in base64 is ${base64}`);
      });
      say(`Saved ${file}, for \`miden-client import\` or \`ridgeline sync --note\`.`);
    }
    const paid = describeAsset({ faucet, amount }, { [faucet]: token });
    if (flags.json) console.log(jsonLine({ id, blockNum, ...payment, file, data_base64: base64 }));
    else console.log(`Paid ${paid} to ${to} in block ${formatCount(blockNum)}, with note ${id}.`);
  },
});

async function describe(server: Server): Promise<Description> {
  const answer = await ask(server, CONTROLS_PATH).then(fieldsOf, (error) => {
    if (error.cause !== 404) throw error;
    return undefined;
  });
  const { tip, faucet, tokens } = (answer ?? {}) as Partial<Description>;
  const isToken = (token: Description["tokens"][number]) =>
    /^0x[0-9a-f]{30} [A-Z]{1,12} \d+$/.test(`${token?.faucet} ${token?.symbol} ${token?.decimals}`);
  if (typeof tip === "number" && faucet && Array.isArray(tokens) && tokens.every(isToken)) return answer as Description;
  throw new UserError(`${server.url} is no test chain. \`ridgeline serve --dev\` runs one.`);
}

function pickToken({ faucet: first, tokens }: Description, faucet: string | undefined, symbol: string | undefined) {
  const matches = tokens.filter((token) =>
    faucet || !symbol ? token.faucet === (faucet ?? first) : token.symbol === symbol,
  );
  if (matches.length === 1) return matches[0];
  if (faucet) throw new UsageError(`--faucet ${faucet} is no token's faucet on this chain.`);
  throw new UsageError(
    matches.length > 1 ? `Several tokens are called ${symbol}: give --faucet.` : `This chain has no token ${symbol}.`,
  );
}

/** So that a path which cannot work makes no payment. */
async function checkWritable(path: string | undefined): Promise<void> {
  const failure = await access(dirname(path ?? "."), constants.W_OK).then(() => undefined, reasonOf);
  const isFolder = path && (await stat(path).catch(() => undefined))?.isDirectory();
  if (failure || isFolder)
    throw new UserError(`Cannot write ${path ?? "a note file here"}: ${failure ?? "it is a folder"}.`);
}

/** The ID becomes a file's name, so nothing of the answer is used unchecked. */
function readPaid(answer: Uint8Array, url: string): { id: string; blockNum: number; base64: string } {
  const { id, blockNum, data_base64: base64 } = fieldsOf(answer);
  try {
    if (typeof base64 !== "string" || !/^[\w+/=]+$/.test(base64)) throw new Error();
    return { id: parseWord(String(id), "id"), blockNum: parseInteger(blockNum, "blockNum"), base64 };
  } catch {
    throw new UserError(`${url} did not answer as a test chain does.`);
  }
}
