import { create, toBinary } from "@bufbuild/protobuf";
import { fromHex, toHex } from "#merkle/bytes";
import { type AccountId, accountIdToHex, readAccountId } from "#protocol/account";
import { AccountHeaderSchema, AssetIdSchema, NodeService } from "#protocol/messages";
import {
  accountId,
  fixed32,
  lengthOf,
  NOTHING,
  nested,
  nestedLength,
  type Piece,
  string,
  varint,
  word,
  words,
} from "#store/answers";
import { type AccountRecord, HISTORY_BLOCKS, StoreError, type TreeRecord } from "#store/format";
import { AccountView, type ChainView, readCode } from "#store/read";
import { invalid } from "../http/errors.ts";
import { unary } from "../rpc/method.ts";
import { type DetailsRequest, type MapRequest, readDetailsRequest } from "./account-request.ts";
import { checkPublic, readFields } from "./fields.ts";

/** The node's detail bytes. */
const DETAILS = { badField: 1, notFound: 2, notPublic: 3, unknownBlock: 4, pruned: 5, noSlot: 6, notMap: 7 };

const ACCOUNT_VERSION = 1;
/** A larger vault or map is flagged and not listed. The wallet then uses the sync calls. */
const MAX_LISTED_ENTRIES = 1000;
/** The node's arithmetic for how many whole maps an answer has room for, kept so that the same maps are flagged. */
const MAP_BUDGET = { total: 4_118_784, flagged: 263, entry: 78 };

type MapSlot = MapRequest & { tree: TreeRecord };

/** One query for a witness, or for a small account whole; at most three round trips for any. */
export const getAccount = unary(NodeService.method.getAccount, async (request, call) => {
  const { id, details } = readFields(DETAILS.badField, () => ({
    id: readAccountId(request.accountId, "account_id"),
    details: request.details && readDetailsRequest(request.details),
  }));
  if (details) checkPublic(DETAILS.notPublic, id);
  const asked = request.blockNum?.blockNum;
  const view = await call.view.reaching(asked ?? 0);
  const blockNum = asked ?? view.tip;
  const pruned = () => invalid(DETAILS.pruned, `block ${blockNum} has been pruned`);
  if (blockNum > view.tip) throw invalid(DETAILS.unknownBlock, `block ${blockNum} is unknown`);
  if (blockNum < view.tip - HISTORY_BLOCKS) throw pruned();

  try {
    // The order of a whole vault depends on what later blocks remove from it.
    const isFinal = asked !== undefined && !details?.knownVault;
    return { fields: await answer(view, id, blockNum, details), isFinal };
  } catch (error) {
    if (!(error instanceof StoreError && error.code === "pruned")) throw error;
    if (asked !== undefined) throw pruned();
    // The follower is catching up, and has left this isolate's tip behind.
    const fresh = await call.reader.freshView();
    return { fields: await answer(fresh, id, fresh.tip, details) };
  }
});

async function answer(
  view: ChainView,
  id: AccountId,
  blockNum: number,
  details: DetailsRequest | undefined,
): Promise<Piece[]> {
  const listsEntries =
    details?.knownVault !== undefined || details?.maps === "all" || details?.maps.some(({ keys }) => !keys);
  const account = await AccountView.read(view, id, blockNum, {
    record: details !== undefined,
    entries: listsEntries === true,
  });
  const opening = [nested(1, [fixed32(1, blockNum)]), nested(2, account.witness())];
  if (!details) return opening;

  const record = account.record();
  if (!record) throw invalid(DETAILS.notFound, `account ${accountIdToHex(id)} not found at block ${blockNum}`);
  const maps = findMaps(record, details.maps, blockNum);
  const { knownCode, knownVault, assets } = details;
  const wantsVault = knownVault !== undefined && toHex(knownVault) !== record.vault.root;
  const listsVault = wantsVault && record.vault.entries <= MAX_LISTED_ENTRIES;
  const parts = maps.flatMap(({ tree, keys }) => (keys ? { tree, keys } : []));
  if (assets) parts.push({ tree: record.vault, keys: assets.keys });
  const [code] = await Promise.all([
    knownCode && toHex(knownCode) !== record.codeCommitment ? readCode(view, record.codeCommitment) : undefined,
    account.load(listsVault ? [record.vault] : [], parts),
  ]);

  let vault: Piece[] = [];
  if (assets) {
    const ids = assets.ids.map((asset) => nested(1, [toBinary(AssetIdSchema, asset)]));
    vault = [nested(3, [...ids, nested(2, [account.partialSmt({ tree: record.vault, keys: assets.keys })])])];
  } else if (wantsVault) {
    vault = listsVault ? account.entries(record.vault) : [varint(1, 1)];
  }
  const header = nested(1, headerFields(id, record));
  const storageHeader = nested(1, slotFields(record));
  const around = (mapFields: Piece[]) => [
    ...opening,
    nested(3, [header, nested(2, [storageHeader, ...mapFields]), code ? nested(3, [code]) : NOTHING, nested(4, vault)]),
  ];

  // Which maps fit depends on the size of all the rest, so they are read last.
  const listed = mapsThatFit(maps, lengthOf(around([])));
  await account.load([...listed].map(({ tree }) => tree));
  return around(
    maps.map((map) => {
      const { name, tree, keys } = map;
      if (keys)
        return nested(2, [
          string(1, name),
          nested(5, [...words(1, keys), nested(2, [account.partialSmt({ tree, keys })])]),
        ]);
      return nested(2, [string(1, name), listed.has(map) ? nested(3, account.entries(tree)) : varint(2, 1)]);
    }),
  );
}

function findMaps({ id, slots }: AccountRecord, wanted: DetailsRequest["maps"], blockNum: number): MapSlot[] {
  if (wanted === "all") return slots.flatMap((slot) => ("map" in slot ? { name: slot.name, tree: slot.map } : []));
  return wanted.map(({ name, keys }) => {
    const slot = slots.find((candidate) => candidate.name === name);
    if (!slot) throw invalid(DETAILS.noSlot, `account ${id} has no storage slot ${name} at block ${blockNum}`);
    if (!("map" in slot))
      throw invalid(DETAILS.notMap, `storage slot ${name} of account ${id} is not a map slot at block ${blockNum}`);
    return { name, keys, tree: slot.map };
  });
}

function mapsThatFit(maps: readonly MapSlot[], otherBytes: number): Set<MapSlot> {
  let room = MAP_BUDGET.total - otherBytes - maps.length * MAP_BUDGET.flagged;
  const listed = new Set<MapSlot>();
  for (const map of maps) {
    if (map.keys || map.tree.entries > MAX_LISTED_ENTRIES) continue;
    const size = nestedLength(nestedLength(map.name.length) + nestedLength(map.tree.entries * MAP_BUDGET.entry));
    const extra = Math.max(0, size - MAP_BUDGET.flagged);
    if (extra > Math.max(0, room)) continue;
    room -= extra;
    listed.add(map);
  }
  return listed;
}

function headerFields(id: AccountId, record: AccountRecord): Piece[] {
  return [
    varint(1, ACCOUNT_VERSION),
    accountId(2, id),
    word(3, fromHex(record.vault.root)),
    word(4, fromHex(record.storageCommitment)),
    word(5, fromHex(record.codeCommitment)),
    // A nonce can be past 2^53.
    toBinary(AccountHeaderSchema, create(AccountHeaderSchema, { nonce: BigInt(record.nonce) })),
  ];
}

const slotFields = ({ slots }: AccountRecord): Piece[] =>
  slots.map((slot) =>
    nested(1, [string(1, slot.name), "map" in slot ? word(3, fromHex(slot.map.root)) : word(2, fromHex(slot.value))]),
  );
