// Seeded requests for every read, ordinary and faulty, drawn from what a chain holds.
import { readFileSync } from "node:fs";
import type { ChainBlock } from "../support/chains.ts";
import { acceptCases } from "./accept-cases.ts";
import { Dice, times } from "./dice.ts";
import type { Call } from "./grpc-web.ts";
import type { Message } from "./protobuf.ts";
import { type AccountId, genesisOf, type Survey, survey } from "./survey.ts";
import type { Tips } from "./tips.ts";

export interface Sampling {
  seed?: number;
  /** Each round adds about 15 random requests to the 200 or so fixed ones. */
  rounds?: number;
}

interface Draw extends Survey {
  dice: Dice;
  rounds: number;
  tip: number;
  /** The heights at the edges of tiles and of the chain. */
  edges: number[];
  publics: AccountId[];
}

const ZERO = { encoded: "00".repeat(32) };
/** A well-formed public account that no chain here holds. */
export const STRANGER: AccountId = { v1: { suffix: { value: "256" }, prefix: { value: "81985529216486673" } } };
/** How far back account state is asked for. The node keeps 50 blocks of it. */
const RECENT_BLOCKS = 45;
const STREAMED_PER_ROUND = 10;

const call = (method: string, request: Message = {}): Call => ({ method, request });
const span = (a: number, b: number) => ({ block_from: Math.min(a, b), block_to: Math.max(a, b) });
const isPublic = (id: AccountId) => (BigInt(id.v1.prefix.value) & 16n) !== 0n;
const unique = <T>(items: T[]) => [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
const height = ({ dice, edges, tip }: Draw) => (dice.below(2) ? dice.pick(edges) : dice.below(tip + 1));

/** The requests for a server that holds `chain` up to `tips`. */
export function cases(chain: readonly ChainBlock[], tips: Tips, { seed = 1, rounds = 40 }: Sampling): Call[] {
  const tip = tips.committed;
  const found = survey(chain.slice(0, tip + 1));
  const publics = found.accounts.filter(isPublic);
  const draw: Draw = {
    ...found,
    dice: new Dice(seed),
    rounds,
    tip,
    edges: [0, 1, 2, 255, 256, 257, 511, 512, 513, 65535, 65536, tip - 1, tip].filter((n) => n >= 0 && n <= tip),
    publics: publics.length > 0 ? publics : [STRANGER],
  };
  return [
    call("GetLimits"),
    call("Status"),
    ...blocks(draw),
    ...times(rounds, () => [...round(draw)]).flat(),
    ...faultyRanges(draw),
    ...faultyAccounts(draw),
    ...noteLookups(draw),
    ...subscriptions(draw, tips.proven),
    ...finality(tips.proven),
    ...acceptCases(genesisOf(chain)),
  ];
}

function* blocks(draw: Draw): Generator<Call> {
  const { dice, edges, tip, rounds } = draw;
  for (const block_num of [undefined, ...edges, tip + 1000, ...times(rounds, () => height(draw))]) {
    const extras = { include_mmr_proof: dice.below(4) > 0, include_protocol_config: dice.below(3) === 0 };
    yield call("GetBlockHeaderByNumber", { block_num, ...extras });
    yield call("GetBlockByNumber", { block_num, include_proof: dice.below(2) === 0 });
    for (const finality_level of [0, 1, 2]) {
      yield call("SyncChainMmr", { current_client_block_height: block_num, finality_level });
    }
  }
}

function* round(draw: Draw): Generator<Call> {
  const { dice, tip, tags, prefixes, accounts, publics, assets, maps } = draw;
  const recent = () => Math.max(0, tip - dice.below(RECENT_BLOCKS));
  const range = () =>
    dice.pick([
      span(0, tip),
      span(height(draw), height(draw)),
      span(height(draw), tip),
      span(recent(), recent()),
      span(tip, tip),
    ]);

  const most = dice.pick([1, 3, 20, 150]);
  yield call("SyncNotes", { block_range: range(), note_tags: [...dice.some(tags, most), dice.below(2 ** 32)] });
  yield call("SyncNullifiers", {
    block_range: range(),
    prefix_len: 16,
    nullifiers: [...dice.some(prefixes, most * 6), 0, 65535],
  });
  yield call("SyncTransactions", { block_range: range(), account_ids: [...dice.some(accounts, most), STRANGER] });
  for (const method of ["SyncAccountVault", "SyncAccountStorageMaps"]) {
    const block_to = recent();
    const block_from = dice.pick([0, dice.below(block_to + 1)]);
    yield call(method, { block_range: { block_from, block_to }, account_id: dice.pick(publics) });
  }

  const block_num = dice.pick([undefined, { block_num: recent() }]);
  const getAccount = (account_id: AccountId, details?: Message) =>
    call("GetAccount", { account_id, block_num, details });
  const everything = { code_commitment: ZERO, asset_vault_commitment: ZERO, all_storage_maps: true };
  yield getAccount(dice.pick(accounts));
  yield getAccount(dice.pick(publics), dice.pick([everything, everything, {}]));
  if (assets.length > 0)
    yield getAccount(dice.pick(publics), { asset_ids: { asset_ids: unique(dice.some(assets, 4)) } });
  if (maps.length > 0) {
    const { account_id, slot_name, keys } = dice.pick(maps);
    const wanted = dice.pick<Message>([{ all_entries: true }, { map_keys: { map_keys: [...keys, dice.word()] } }]);
    yield getAccount(account_id, { storage_maps: { storage_maps: [{ slot_name, ...wanted }] } });
  }
}

function* faultyRanges({ tip, tags, prefixes, accounts, publics: [known] }: Draw): Generator<Call> {
  const lists: Record<string, (count: number) => Message> = {
    SyncNotes: (count) => ({ note_tags: times(count, (i) => tags[i] ?? i) }),
    SyncNullifiers: (count) => ({ prefix_len: 16, nullifiers: times(count, (i) => prefixes[i] ?? i) }),
    SyncTransactions: (count) => ({ account_ids: times(count, (i) => accounts[i] ?? STRANGER) }),
    SyncAccountVault: () => ({ account_id: known }),
    SyncAccountStorageMaps: () => ({ account_id: known }),
  };
  const whole = span(0, tip);
  const backwards = { block_from: Math.max(tip, 1), block_to: Math.max(tip, 1) - 1 };
  for (const [method, list] of Object.entries(lists)) {
    for (const count of [0, 1000, 1001]) yield call(method, { block_range: whole, ...list(count) });
    for (const block_range of [undefined, backwards, span(0, tip + 1), span(0, tip + 1000), span(0, 2 ** 32 - 1)]) {
      yield call(method, { block_range, ...list(1) });
    }
  }
  for (const prefix_len of [0, 8, 32])
    yield call("SyncNullifiers", { block_range: whole, prefix_len, nullifiers: [1] });
  yield call("SyncNullifiers", { block_range: whole, prefix_len: 16, nullifiers: [65536] });
}

function* faultyAccounts({ dice, tip, accounts, publics: [known] }: Draw): Generator<Call> {
  const malformed = [
    {},
    { v1: {} },
    { v1: { ...known.v1, suffix: { value: "1" } } },
    { v1: { ...known.v1, prefix: { value: "18446744073709551615" } } },
  ];
  const block_range = span(0, tip);
  for (const account_id of [...malformed, STRANGER, ...accounts.filter((id) => !isPublic(id)).slice(0, 1)]) {
    yield call("SyncTransactions", { block_range, account_ids: [account_id] });
    yield call("SyncAccountVault", { block_range, account_id });
    yield call("SyncAccountStorageMaps", { block_range, account_id });
    yield call("GetAccount", { account_id });
    yield call("GetAccount", { account_id, details: {} });
  }
  yield call("GetAccount", { account_id: known, block_num: { block_num: tip + 1000 } });

  const slots = (...storage_maps: Message[]) =>
    call("GetAccount", { account_id: known, details: { storage_maps: { storage_maps } } });
  const map = { slot_name: "forge::state::map", all_entries: true };
  yield slots(map);
  yield slots(map, map);
  for (const slot_name of ["no::such::slot", "forge::state::value", "not a name"]) yield slots({ ...map, slot_name });
  for (const count of [64, 65]) {
    yield slots({ slot_name: map.slot_name, map_keys: { map_keys: times(count, () => dice.word()) } });
  }
}

function* noteLookups({ dice }: Draw): Generator<Call> {
  for (const id of [dice.word(), ZERO, {}, { encoded: "01" }, { encoded: "ff".repeat(32) }]) {
    yield call("GetNotesById", { note_ids: [{ id }] });
    yield call("GetNoteScriptByRoot", { root: id });
  }
  for (const count of [0, 100, 101])
    yield call("GetNotesById", { note_ids: times(count, () => ({ id: dice.word() })) });
  const vectors = readFileSync(new URL("../fixtures/vectors.json", import.meta.url), "utf8");
  const { scripts }: { scripts: { root: string }[] } = JSON.parse(vectors);
  for (const { root } of scripts) yield call("GetNoteScriptByRoot", { root: { encoded: root.slice(2) } });
}

/** A subscription from just past its tip would wait, so none starts there. */
function* subscriptions({ edges, tip, rounds }: Draw, proven: number): Generator<Call> {
  const subscribe = (method: string, block_from: number, take = 1) => ({ method, request: { block_from }, take });
  for (const from of [...edges, tip + 101, tip + 1000]) yield subscribe("BlockSubscription", from);
  const streamed = Math.min(tip + 1, 1 + rounds * STREAMED_PER_ROUND);
  yield subscribe("BlockSubscription", tip + 1 - streamed, streamed);

  if (proven > 0) {
    yield subscribe("ProofSubscription", 1, Math.min(proven, streamed));
    yield subscribe("ProofSubscription", proven);
  }
  for (const from of [proven + 101, tip + 1000]) yield subscribe("ProofSubscription", from);
}

function* finality(proven: number): Generator<Call> {
  for (const block_num of [Math.max(proven - 1, 0), proven, proven + 1]) {
    yield call("GetBlockByNumber", { block_num, include_proof: true });
    yield call("SyncChainMmr", { current_client_block_height: block_num, finality_level: 2 });
  }
}
