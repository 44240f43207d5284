import { toHex } from "#merkle/bytes";
import { type AccountId, accountIdToHex, readAccountId } from "#protocol/account";
import { NodeService } from "#protocol/messages";
import { DETAIL_BYTES } from "#protocol/wire";
import {
  accountHeaders,
  getAccountResponse,
  lengthOf,
  mapDetails,
  nestedLength,
  type Piece,
  vaultDetails,
} from "#store/answers";
import { type AccountRecord, HISTORY_BLOCKS, StoreError, type TreeRecord } from "#store/format";
import { type ChainView, readAccount, readCode } from "#store/read";
import { invalid, Refusal } from "../http/errors.ts";
import { unary } from "../rpc/method.ts";
import { type DetailsRequest, type MapRequest, readDetailsRequest } from "./account-request.ts";
import { checkPublic, readFields } from "./fields.ts";

const DETAILS = DETAIL_BYTES.getAccount;

/** A larger vault or map is flagged and not listed. The wallet then uses the sync calls. */
export const MAX_LISTED_ENTRIES = 1000;
/** The node's arithmetic for how many whole maps an answer has room for, kept so that the same maps are flagged. */
const MAP_BUDGET = { total: 4_118_784, flagged: 263, entry: 78 };

type MapSlot = MapRequest & { tree: TreeRecord };

/** Beyond what the isolate remembers: one round trip for a witness, or for a small account whole, and three for a large one. */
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
  if (blockNum > view.tip) throw invalid(DETAILS.future, `block ${blockNum} is unknown`);
  if (blockNum < view.tip - HISTORY_BLOCKS) throw pruned();

  try {
    // The order of a whole vault depends on what later blocks remove from it.
    const isFinal = asked !== undefined && !details?.knownVault;
    return { fields: await answer(view, id, blockNum, details), isFinal };
  } catch (error) {
    const isPruned = error instanceof StoreError && error.code === "pruned";
    if (asked !== undefined) throw isPruned ? pruned() : error;
    // This isolate's tip may be behind another's. A follower that is catching up may have pruned it, and a missing
    // account or slot may have been created since.
    const isMissing = error instanceof Refusal && error.code === "invalid_argument";
    if (!isPruned && !isMissing) throw error;
    const fresh = await view.fresh();
    if (isMissing && fresh.tip === view.tip) throw error;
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
  const { witness, record, trees } = await readAccount(view, id, blockNum, {
    record: details !== undefined,
    entries: listsEntries === true,
  });
  if (!details) return getAccountResponse({ blockNum, witness });

  if (!record) throw invalid(DETAILS.notFound, `account ${accountIdToHex(id)} not found at block ${blockNum}`);
  const maps = findMaps(record, details.maps, blockNum);
  const { knownCode, knownVault, assets } = details;
  const wantsVault = knownVault !== undefined && toHex(knownVault) !== record.vault.root;
  const listsVault = wantsVault && record.vault.entries <= MAX_LISTED_ENTRIES;
  const parts = maps.flatMap(({ tree, keys }) => (keys ? { tree, keys } : []));
  if (assets) parts.push({ tree: record.vault, keys: assets.keys });
  const [code] = await Promise.all([
    knownCode && toHex(knownCode) !== record.codeCommitment ? readCode(view, record.codeCommitment) : undefined,
    trees.load(listsVault ? [record.vault] : [], parts),
  ]);

  let vault: readonly Piece[] = [];
  if (assets) {
    vault = vaultDetails({
      keys: assets.ids,
      partialSmt: trees.partialSmt({ tree: record.vault, keys: assets.keys }),
    });
  } else if (wantsVault) {
    vault = vaultDetails(listsVault ? { entries: trees.entries(record.vault) } : "too-many");
  }
  const { header, storageHeader } = accountHeaders(id, record);
  const responseWith = (mapFields: Piece[]) =>
    getAccountResponse({ blockNum, witness, details: { header, storageHeader, maps: mapFields, code, vault } });

  if (maps.length === 0) return responseWith([]);
  // Which maps fit depends on the size of all the rest, so they are read last.
  const listed = mapsThatFit(maps, lengthOf(responseWith([])));
  await trees.load([...listed].map(({ tree }) => tree));
  return responseWith(
    maps.map((map) => {
      const { name, tree, keys } = map;
      if (keys) return mapDetails(name, { keys, partialSmt: trees.partialSmt({ tree, keys }) });
      return mapDetails(name, listed.has(map) ? { entries: trees.entries(tree) } : "too-many");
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
