// The node's rule: some entry of Accept must be Miden's media type, and name this chain if it names any. Miden's client
// recognises these refusals by their text.
import { fromHex, isWord } from "#merkle/bytes";
import { Refusal } from "../http/errors.ts";
import { isDialectType } from "./dialect.ts";

const MAX_ACCEPT_CHARACTERS = 2048;

const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
const VALUE = `${TOKEN}|"(?:[^"\\\\]|\\\\.)*"`;
const PARAMETER = new RegExp(`;\\s*(${TOKEN})=(${VALUE})`, "g");
const ENTRY = new RegExp(`\\s*(${TOKEN}/${TOKEN})((?:\\s*;\\s*${TOKEN}=(?:${VALUE}))*)[\\s;]*(?:,|$)`, "y");
const MIDEN_TYPE = /^(?:\*\/\*|(?:\*|application)\/vnd\.miden)(?:\+grpc)?$/;
const QUALITY = /^(?:1(?:\.0*)?|0(?:\.\d{0,3})?)$/;

const refuse = (message: string) => new Refusal("invalid_argument", message);

/**
 * Throws unless `header` accepts this chain; with `mustName`, unless it names it. Returns whether a node would accept
 * it too: the plain gRPC-Web and Connect types pass here alone.
 */
export function checkAccept(header: string | null, genesis: string, mustName: boolean): boolean {
  if (header === null && mustName)
    throw refuse("Accept header with 'genesis' parameter is required for write RPC methods");
  if (!mustName && (!header || header === "*/*")) return true;
  const accept = header ?? "";
  if (accept.length > MAX_ACCEPT_CHARACTERS)
    throw refuse(`the Accept header is over ${MAX_ACCEPT_CHARACTERS} characters`);

  let problem: string | undefined;
  let isPlain = false;
  let namesOtherChain = false;
  for (let at = 0; at < accept.length; at = ENTRY.lastIndex) {
    ENTRY.lastIndex = at;
    const entry = ENTRY.exec(accept);
    if (!entry) throw refuse(`accept header's media type could not be parsed at character ${at + 1}`);
    const isMiden = MIDEN_TYPE.test(entry[1]);
    if (!isMiden && !isDialectType(entry[1].toLowerCase())) continue;

    const parameters = new Map<string, string>();
    for (const [, name, value] of entry[2].matchAll(PARAMETER))
      parameters.set(name.toLowerCase(), value.replace(/^"|"$/g, ""));
    const quality = parameters.get("q") ?? "1";
    const named = parameters.get("genesis")?.toLowerCase();
    if (!QUALITY.test(quality)) problem ??= "a Q value was invalid: it must be from 0 to 1, with up to three decimals";
    else if (Number(quality) === 0) continue;
    else if (named === genesis || (named === undefined && !mustName)) {
      if (isMiden) return true;
      isPlain = true;
    } else if (named !== undefined && !isWordHex(named))
      problem ??= "genesis value failed to parse: it must be 0x and 64 hex digits";
    else if (named !== undefined) namesOtherChain = true;
  }
  // A caller that expects another chain must not be served this one for having listed a plain type too.
  if (isPlain && !mustName && !namesOtherChain && !problem) return false;
  throw refuse(problem ?? "server does not support any of the specified application/vnd.miden content types");
}

const isWordHex = (text: string) => /^0x[0-9a-f]{64}$/.test(text) && isWord(fromHex(text.slice(2)));
