// How `sync` and `account` print notes, accounts and histories.
import type { Account, AccountDetails, Client, History, Note } from "#client";
import { inParallel } from "#client/internal";
import { accountIdOf, isPublicAccount } from "#protocol/account";
import { type Consumability, consumability, decodeFaucet, decodeNote, formatAmount } from "#standards";
import { describeAsset, describeTerms, quoteName, SEVERAL_ASSETS, type Tokens } from "#standards/words";
import { counted, formatCount } from "../terminal.ts";

/** Anyone can send notes from many faucets, and each faucet costs a request. Further ones are shown in base units. */
const MAX_FAUCETS = 200;
/** Of each map, as text. The JSON has them all. */
const SHOWN_ENTRIES = 10;
const ZERO = /^0x0+$/;

const indented = (lines: string[]): string[] => lines.map((line) => `  ${line}`);

/** Adds to `tokens` the faucets that these notes and accounts mention. The server learns each faucet. */
export async function addTokens(
  tokens: Tokens,
  client: Client,
  { notes, accounts }: { notes: Note[]; accounts: Account[] },
  signal: AbortSignal,
): Promise<void> {
  const mentioned = notes.flatMap(({ details }) => {
    const terms = decodeNote(details);
    return [details?.assets ?? [], "requested" in terms ? terms.requested : [], "asset" in terms ? terms.asset : []];
  });
  const assets = [...accounts.map(({ details }) => details?.assets ?? []), ...mentioned].flat();
  const faucets = new Set(
    assets.flatMap(({ faucet, amount }) => (amount === undefined || faucet in tokens ? [] : faucet)),
  );
  await inParallel([...faucets].slice(0, MAX_FAUCETS), async (id) => {
    const faucet = await client.getFaucet(id, { signal });
    tokens[id] = faucet && { symbol: faucet.symbol, decimals: faucet.decimals, name: faucet.name };
  });
}

/** For JSON, which leaves the field out if no token is known. */
export const knownTokens = (tokens: Tokens): Tokens | undefined =>
  Object.values(tokens).some(Boolean) ? tokens : undefined;

/** What a note's script says of each of the accounts that were asked about. */
export function consumersOf(note: Note, accounts: string[], blockNum: number): Record<string, Consumability> {
  const terms = decodeNote(note.details);
  return Object.fromEntries(accounts.map((id) => [id, consumability(terms, id, blockNum)]));
}

export function describeNote(note: Note, tokens: Tokens, accounts: string[], blockNum: number): string[] {
  const consumers = Object.entries(consumersOf(note, accounts, blockNum));
  return [
    `Note ${note.id}`,
    `  block ${formatCount(note.blockNum)}, tag ${note.tag}, ${note.isPublic ? "public" : "private"}, from ${note.sender}`,
    ...indented([
      ...describeContents(note, tokens),
      ...(accounts.length > 0 ? describeConsumers(note, consumers) : []),
      describeSpend(note),
    ]),
  ];
}

function describeSpend({ blockNum, consumedIn, unspentIn, spendBasis }: Note): string {
  const isProven = spendBasis === "proven";
  if (consumedIn !== undefined) {
    const copy = consumedIn < blockNum ? ", before this copy was created, which is therefore worthless" : "";
    return `${isProven ? "spent" : "reported spent"} in block ${formatCount(consumedIn)}${copy}`;
  }
  if (!unspentIn) return "not checked for a spend";
  return `${isProven ? "unspent, proven" : "no spend reported"} up to block ${formatCount(unspentIn.to)}`;
}

function describeContents({ details, consumedIn }: Note, tokens: Tokens): string[] {
  if (!details) return [];
  return [
    ...details.assets.map((asset) => `carries ${describeAsset(asset, tokens)}`),
    ...(details.assets.length > 1 && consumedIn === undefined ? [SEVERAL_ASSETS] : []),
    ...describeTerms(decodeNote(details), tokens),
  ];
}

/** A tag is shared by many accounts, so finding a note by an account's tag does not make it that account's. */
function describeConsumers(note: Note, consumers: [account: string, Consumability][]): string[] {
  const [isOne, terms] = [consumers.length === 1, decodeNote(note.details)];
  const named = isOne ? "this account" : "any of these accounts";
  if (terms.kind === "unknown") {
    const remedy = note.isPublic ? "--reveal notes" : "its note file";
    return [`may or may not be for ${named}${note.details ? "" : `: ${remedy} would tell`}`];
  }
  const isTarget = (id: string) => "target" in terms && terms.target === id;
  const able = consumers.filter(([, status]) => status !== "never");
  if (able.length === 0) return [`NOT for ${named}`];
  return able.map(([id, status]) => {
    const account = isOne ? named : `account ${id}`;
    if (isTarget(id)) return `for ${account}${status === "later" ? ", but still locked" : ""}`;
    return `not a payment to ${account}, though it ${status === "now" ? "can" : "may be able to"} consume it`;
  });
}

export function describeAccount({ id, commitment, details }: Account, tokens: Tokens): string[] {
  const faucet = details && decodeFaucet(details);
  const issued =
    faucet && `${formatAmount(faucet.supply, faucet)} of at most ${formatAmount(faucet.maxSupply, faucet)}`;
  return [
    `Account ${id}, ${details ? `public, nonce ${details.nonce}` : isPublicAccount(accountIdOf(id)) ? "public" : "private"}`,
    `  commitment ${commitment}`,
    ...(faucet
      ? [`  faucet of ${quoteName(faucet)}, with ${counted(faucet.decimals, "decimal")}: ${issued} issued`]
      : []),
    ...(details?.assets ?? []).map((asset) => `  holds ${describeAsset(asset, tokens)}`),
  ];
}

/** In the order of their names. Empty ones are only counted. */
export function describeSlots({ slots }: AccountDetails): string[] {
  const names = Object.keys(slots).sort();
  const filled = names.filter((name) => {
    const { value, entries } = slots[name];
    return entries ? Object.keys(entries).length > 0 : !ZERO.test(value);
  });
  const lines = filled.flatMap((name) => {
    const { value, entries } = slots[name];
    if (!entries) return [`${name} = ${value}`];
    const all = Object.entries(entries);
    return [
      `${name}, a map of ${counted(all.length, "entry", "entries")}`,
      ...all.slice(0, SHOWN_ENTRIES).map(([key, entry]) => `  ${key} = ${entry}`),
      ...(all.length > SHOWN_ENTRIES ? ["  … --json lists them all"] : []),
    ];
  });
  const empty = names.length - filled.length;
  return indented([...lines, ...(empty > 0 ? [`… and ${counted(empty, "empty slot")}, which --json lists`] : [])]);
}

/** A note that is spent in its own block, as fees are, leaves no details on chain. */
function describeKind({ tag, isPublic, blockNum, consumedIn }: Note): string {
  return `tag ${tag}, ${isPublic ? "public" : "private"}${consumedIn === blockNum ? ", spent in the same block" : ""}`;
}

export function describeHistory({ from, to, complete, transactions }: History, tokens: Tokens): string[] {
  const contents = (note: Note | undefined) => (note ? indented(describeContents(note, tokens)) : []);
  const entries = transactions.flatMap(({ id, blockNum, consumed, created }) => [
    `Transaction ${id}`,
    ...indented([
      `block ${formatCount(blockNum)}`,
      ...consumed.flatMap(({ nullifier, id, note }) => [
        id
          ? `consumed note ${id}${note ? `, from ${note.sender}` : ""}`
          : `consumed a note with nullifier ${nullifier}`,
        ...contents(note),
      ]),
      ...created.flatMap(({ id, note }) => [
        `created note ${id}${note ? `, ${describeKind(note)}` : ""}`,
        ...contents(note),
      ]),
    ]),
  ]);
  const span = `${counted(transactions.length, "transaction")} in blocks ${formatCount(from)} to ${formatCount(to)}`;
  const verdict = complete
    ? "The history is complete: every block's transactions were checked."
    : "Each is verified, but the server could have left some out.";
  return [...entries, `${span}. ${verdict}`];
}
