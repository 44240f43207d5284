// The transactions that a test chain makes on demand. Each function checks its arguments, which may come from JSON, and
// adds to the mempool. No VM runs: the standard scripts' rules and the wallet's arithmetic are applied here.

import type { MessageInitShape } from "@bufbuild/protobuf";
import { checkAllKeys, invalid, mistake, parseAddress, parseInteger, parseWord, readFullNote } from "#client/internal";
import {
  type ForgedNote,
  faucet,
  forgeNote,
  fungible,
  type NoteSpec,
  noteFile,
  p2id,
  p2ide,
  privateAccount,
  publicAccount,
  shownOfWhole,
} from "#forge";
import { element, equalBytes, isZeroWord, type Word, wordFromHex, wordOf, wordToHex, ZERO_WORD } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import {
  type AccountId,
  accountIdOf,
  accountIdToHex,
  isFungible,
  isPublicAccount,
  issuerOf,
  readAccountId,
} from "#protocol/account";
import type { Note, SendNoteWithProofRequestSchema } from "#protocol/messages";
import { readNoteDetails } from "#protocol/note";
import {
  FAUCET_SLOTS,
  type Faucet,
  MAX_DECIMALS,
  MAX_NAME_BYTES,
  MAX_SYMBOL_LENGTH,
  readFaucet,
  type Token,
} from "#protocol/standards";
import { MAX_ASSETS_PER_NOTE, MAX_FUNGIBLE_AMOUNT, required, sparsePathMessage } from "#protocol/wire";
import { consumability, decodeNote } from "#standards";
import { nextState, serialOf } from "./genesis.ts";
import type { Ledger, LedgerNote, PendingTransaction } from "./ledger.ts";
import type { AccountOptions, PaidNote, PaymentOptions, TokenOptions } from "./types.ts";

const PAYMENT_KEYS = ["to", "amount", "faucet", "also", "from", "private", "deliver", "reclaimAt", "timelock"];

export function createToken(ledger: Ledger, token: TokenOptions): string {
  checkAllKeys("a token", token, ["symbol", "decimals", "name"]);
  const { symbol, decimals, name = symbol } = token;
  if (typeof symbol !== "string" || symbol.length > MAX_SYMBOL_LENGTH || !/^[A-Z]+$/.test(symbol)) {
    throw invalid("symbol", `1 to ${MAX_SYMBOL_LENGTH} capital letters`, symbol);
  }
  parseInteger(decimals, "decimals", 0, MAX_DECIMALS);
  if (typeof name !== "string" || Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw invalid("name", `text of up to ${MAX_NAME_BYTES} bytes`, name);
  }
  const account = unusedId(ledger, publicAccount);
  ledger.add(faucet(account, symbol, decimals, name, MAX_FUNGIBLE_AMOUNT));
  return accountIdToHex(account);
}

export function createAccount(ledger: Ledger, options: AccountOptions = {}): string {
  checkAllKeys("an account's options", options, ["private"]);
  const account = unusedId(ledger, readSwitch(options.private, "private") ? privateAccount : publicAccount);
  transact(ledger, "the new account", { account }, []);
  return accountIdToHex(account);
}

/** `at` says where in a list the payment is, for errors. */
export function pay(ledger: Ledger, payment: PaymentOptions, at = ""): { id: string; isToDeliver: boolean } {
  checkAllKeys(at.slice(0, -1) || "a payment", payment, PAYMENT_KEYS);
  const to = readAccount(payment.to, `${at}to`);
  const { also = [] } = payment;
  if (!Array.isArray(also) || also.length >= MAX_ASSETS_PER_NOTE) {
    throw invalid(`${at}also`, `a list of up to ${MAX_ASSETS_PER_NOTE - 1} further assets`, also);
  }
  const issuer = payment.faucet === undefined ? ledger.faucet : readAccount(payment.faucet, `${at}faucet`);
  // A faucet holds no other token, and what a private account holds is not checked.
  const usualPayer = also.length > 0 ? privateAccount(`${ledger.seed} payer`) : issuer;
  const from = payment.from === undefined ? usualPayer : readAccount(payment.from, `${at}from`);
  const assets = [readAsset(ledger, from, issuer, payment.amount, at)];
  for (const [i, further] of also.entries()) {
    const place = `${at}also[${i}]`;
    checkAllKeys(place, further, ["faucet", "amount"]);
    const asset = readAsset(ledger, from, readAccount(further.faucet, `${place}.faucet`), further.amount, `${place}.`);
    if (assets.some(([id]) => equalBytes(id, asset[0]))) throw mistake(`${place}.faucet is already in the note`);
    assets.push(asset);
  }
  const heights = (["reclaimAt", "timelock"] as const).map((name) =>
    payment[name] === undefined ? 0 : parseInteger(payment[name], at + name, 1),
  );

  const spec = heights.some(Boolean) ? p2ide(to, from, heights, ...assets) : p2id(to, ...assets);
  const isPublic = !readSwitch(payment.private, `${at}private`);
  const mayDeliver = readSwitch(payment.deliver, `${at}deliver`, true);
  const note = unusedNote(ledger, from, { ...spec, public: isPublic });
  transact(ledger, at + (payment.from === undefined ? "faucet" : "from"), { account: from, notes: [note] }, [], assets);
  return { id: wordToHex(note.id), isToDeliver: mayDeliver && !isPublic };
}

/** Has a note's sender create it again, and pay for it again. Returns its ID. */
export function copy(ledger: Ledger, noteId: string): string {
  const { id, whole } = noteWithDetails(ledger, noteId);
  if (ledger.mempool.notes.has(id)) throw mistake(`the next block already has note ${id}, and cannot hold it twice`);
  const account = readAccountId(whole.metadata?.sender, "sender");
  transact(ledger, "its sender", { account, notes: [shownOfWhole(whole)] }, [], assetsOf(whole));
  return id;
}

/** For a note of `pay` or `copy`, once its block is made. */
export function paidNote(ledger: Ledger, id: string, blockNum: number): PaidNote {
  const found = required(ledger.note(id, blockNum), `note ${id}`);
  const value = { note: found.whole, proof: proofOf(id, found) };
  return { id, blockNum, file: noteFile({ variant: { case: "committedNote", value } }) };
}

/** What a payer's wallet would post to the note transport. */
export function postOf(ledger: Ledger, noteId: string): MessageInitShape<typeof SendNoteWithProofRequestSchema> {
  const { id, whole, ...found } = noteWithDetails(ledger, noteId);
  const { header, output } = shownOfWhole(whole);
  if (output.note.case === "public") throw mistake(`note ${id} is public, so its details are on chain already`);
  return { note: { header, details: whole.noteDetails }, inclusionProof: proofOf(id, found) };
}

const proofOf = (id: string, { blockNum, index, path }: LedgerNote) => ({
  noteId: { id: { encoded: wordFromHex(id) } },
  blockNum: { blockNum },
  noteIndexInBlock: index,
  inclusionPath: sparsePathMessage(path),
});

function noteWithDetails(ledger: Ledger, noteId: string): LedgerNote & { id: string; whole: Note } {
  const id = parseWord(noteId, "noteId");
  const found = ledger.note(id);
  if (!found) throw mistake(`noteId names no note of this chain: ${id}`);
  if (!found.whole) throw mistake(`note ${id} is private and a wallet made it, so the chain lacks its details`);
  return { ...found, id, whole: found.whole };
}

const assetsOf = ({ noteDetails }: Note): Asset[] => readNoteDetails(noteDetails, "note").opening.assets;

export function consume(ledger: Ledger, noteId: string, consumer: string): void {
  const account = readAccount(consumer, "account");
  const { id, whole } = noteWithDetails(ledger, noteId);
  const full = readFullNote(whole, "note");
  const nullifier = wordFromHex(full.nullifier);
  const spentIn = ledger.spentIn(nullifier) ?? (ledger.mempool.nullifiers.has(full.nullifier) && ledger.tip + 1);
  if (spentIn) throw mistake(`note ${id} is already spent, in block ${spentIn}`);

  const terms = decodeNote(full.details);
  if (!("target" in terms)) throw mistake(`note ${id} is neither P2ID nor P2IDE, so only a wallet can run its script`);
  const name = accountIdToHex(account);
  // A script reads the transaction's reference block, and the latest that one can have is the tip.
  const verdict = consumability(terms, name, ledger.tip);
  if (verdict === "never") throw mistake(`account ${name} can never consume note ${id}, which is for ${terms.target}`);
  if (verdict !== "now") {
    const { timelockHeight = 0, reclaimHeight = 0 } = terms;
    const isLocked = name === terms.target || timelockHeight >= reclaimHeight;
    const reason = isLocked
      ? `is locked until block ${timelockHeight}`
      : `cannot be reclaimed before block ${reclaimHeight}`;
    throw mistake(`note ${id} ${reason}, and the tip is block ${ledger.tip}: mine more blocks first`);
  }
  transact(ledger, "account", { account, consume: [nullifier] }, assetsOf(whole));
}

export const listTokens = (ledger: Ledger): (Token & { faucet: string })[] =>
  ledger.accountIds.flatMap((id) => {
    const token = tokenOf(ledger, id);
    return token
      ? { faucet: accountIdToHex(id), symbol: token.symbol, decimals: token.decimals, name: token.name }
      : [];
  });

/** The token that a faucet describes, as the waiting transactions leave it. */
const tokenOf = (ledger: Ledger, id: AccountId): Faucet | undefined =>
  readFaucet(
    FAUCET_SLOTS.map((slot) => ledger.account(id)?.slots.find(({ name, map }) => name === slot && !map)?.value),
  );

type Asset = readonly [id: Word, value: Word];

/** Adds a transaction in which the account gains some assets and parts with others. `name` is its argument's, for errors. */
function transact(
  ledger: Ledger,
  name: string,
  transaction: PendingTransaction,
  gained: Asset[],
  lost: Asset[] = [],
): void {
  const { account } = transaction;
  const [id, before] = [accountIdToHex(account), ledger.account(account)];
  if (!before && ledger.hasPrefix(account)) throw mistake(`${name} is ${id}, whose prefix another account has taken`);
  if (ledger.isWallet(account)) {
    throw mistake(`${name} is ${id}, a wallet's private account, which that wallet could no longer use afterwards`);
  }
  if (!isPublicAccount(account)) {
    ledger.add({ ...transaction, commitment: nextState(account, before?.commitment ?? ZERO_WORD) });
    return;
  }

  const vault: Asset[] = [];
  const slots: Record<string, Word> = {};
  const token = tokenOf(ledger, account);
  for (const asset of [...gained, ...lost]) {
    const [assetId, value] = asset;
    const change = lost.includes(asset) ? -element(value, 0) : element(value, 0);
    const issuer = accountIdToHex(issuerOf(assetId));
    if (!isFungible(assetId)) {
      if (lost.includes(asset)) throw mistake(`${name} is ${id}, which has parted with the note's non-fungible asset`);
      vault.push(asset);
    } else if (token && issuer === id) {
      // A faucet issues what it pays, and destroys what comes back. What private accounts paid was never counted.
      const supply = token.supply > change ? token.supply - change : 0n;
      if (supply > token.maxSupply)
        throw mistake(`amount would take the supply of ${token.symbol} past ${token.maxSupply}`);
      const config = required(
        before?.slots.find((slot) => slot.name === FAUCET_SLOTS[0]),
        "token_config",
      ).value;
      slots[FAUCET_SLOTS[0]] = wordOf(supply, element(config, 1), element(config, 2), element(config, 3));
    } else {
      const held = element(balanceOf(ledger, account, assetId), 0);
      const holding = `${name} is ${id}, which holds ${held} base units of ${issuer}`;
      if (held + change < 0n)
        throw mistake(`${holding}, less than the amount of ${-change}: have it consume a payment first`);
      if (held + change > MAX_FUNGIBLE_AMOUNT) throw mistake(`${holding}, and cannot hold ${change} more`);
      vault.push([assetId, wordOf(held + change, 0, 0, 0)]);
    }
  }
  ledger.add({ ...transaction, vault, slots });
}

const balanceOf = (ledger: Ledger, account: AccountId, assetId: Word): Word =>
  ledger.account(account)?.vault.tree.get(hashWords([assetId])) ?? ZERO_WORD;

function unusedId(ledger: Ledger, idOf: (name: string) => AccountId): AccountId {
  for (let count = ledger.counts.accounts; ; count++) {
    const id = idOf(`${ledger.seed} ${count}`);
    if (!ledger.hasPrefix(id)) return id;
  }
}

/** Whoever knows the seed can submit the very note that comes next, and a block cannot hold one note twice. */
function unusedNote(ledger: Ledger, sender: AccountId, spec: NoteSpec): ForgedNote {
  for (let count = ledger.counts.notes; ; count++) {
    const note = forgeNote(sender, spec, () => serialOf(ledger.seed, count));
    const id = wordToHex(note.id);
    if (!ledger.note(id) && !ledger.mempool.notes.has(id)) return note;
  }
}

const readAccount = (text: string, name: string): AccountId => accountIdOf(parseAddress(text, name).id);

function readSwitch(value: unknown, name: string, fallback = false): boolean {
  if (value !== undefined && typeof value !== "boolean") throw invalid(name, "true or false", value);
  return value ?? fallback;
}

function readAsset(ledger: Ledger, from: AccountId, issuer: AccountId, amount: unknown, at: string): Asset {
  const asset = fungible(issuer, readAmount(amount, `${at}amount`));
  if (!isZeroWord(balanceOf(ledger, from, asset[0])) || tokenOf(ledger, issuer)) return asset;
  throw invalid(`${at}faucet`, "a token's faucet on this chain", accountIdToHex(issuer));
}

function readAmount(value: unknown, name: string): bigint {
  const isWhole =
    typeof value === "bigint" || Number.isSafeInteger(value) || (typeof value === "string" && /^\d{1,20}$/.test(value));
  const amount = isWhole ? BigInt(value as string) : 0n;
  if (amount >= 1n && amount <= MAX_FUNGIBLE_AMOUNT) return amount;
  throw invalid(name, `a whole number of base units from 1 to ${MAX_FUNGIBLE_AMOUNT}`, value);
}
