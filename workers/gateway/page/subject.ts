// What the box and the page's address can name. No DOM.
import { parseAddress } from "#client/internal";
import { cleaned, parseWordHex } from "#protocol/input";

/** Note IDs and transaction IDs look alike, so only the gateway can say which an `id` is. */
export type Subject =
  | { kind: "block"; blockNum: number }
  | { kind: "range"; from: number; to: number }
  | { kind: "id" | "account"; id: string };

const MAX_LENGTH = 300;
/** As the page prints a number, too. */
const NUMBER = /#?(\d{1,10}|\d{1,3}(?:[, ]\d{3}){1,3})/.source;
const BLOCKS = new RegExp(`^(?:blocks? *)?${NUMBER}(?: *(?:-|–|to) *${NUMBER})?$`, "i");

export function readSubject(text: string): Subject {
  if (text.length > MAX_LENGTH) throw new Error(`no ID or address has over ${MAX_LENGTH} characters`);
  const [, from, to] = Array.from(BLOCKS.exec(text.trim()) ?? [], (digits) => digits?.replace(/\D/g, ""));
  if (to && Number(to) !== Number(from)) return { kind: "range", from: Number(from), to: Number(to) };
  if (from) return { kind: "block", blockNum: Number(from) };

  // Quotes and a full stop come along from JSON and from sentences.
  const bare = cleaned(text).replace(/^["'`]+|["'`,.]+$/g, "");
  const digits = /^(?:0x)?([0-9a-f]+)$/.exec(bare)?.[1].length;
  if (digits === 64) return { kind: "id", id: readHash(bare, "an ID") };
  if (digits === 30 || /^(miden:|m[a-z]{1,15}1)/.test(bare)) {
    return { kind: "account", id: parseAddress(bare, "an account").id };
  }
  if (digits) throw new Error(`that has ${digits} hex digits, but a transaction or a note has 64, and an account 30`);
  throw new Error("type a block number, an address, or the ID of a transaction, a note or an account");
}

/** The one spelling, for a link. Nothing else that was typed gets into the address bar. */
export function spell(subject: Subject): string {
  if (subject.kind === "block") return String(subject.blockNum);
  return subject.kind === "range" ? `${subject.from}-${subject.to}` : subject.id;
}

export const readGenesis = (text: string): string | undefined =>
  text.trim() ? readHash(text, "a genesis commitment") : undefined;

const readHash = (text: string, name: string) => parseWordHex(text, (wanted) => new Error(`${name} is ${wanted}`));
