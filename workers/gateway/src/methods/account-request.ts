import type { Word } from "#merkle/bytes";
import { assetIdWord, checkSlotName } from "#protocol/account";
import type {
  AssetId,
  GetAccountRequest_AccountDetailRequest as DetailsMessage,
  GetAccountRequest_AccountDetailRequest_StorageMapDetailRequest as MapMessage,
} from "#protocol/messages";
import { checkDistinct, ProtocolError, RPC_LIMITS, readWord, readWords } from "#protocol/wire";
import { checkLimit } from "../rpc/request.ts";

/** Without `keys`, all of the map. */
export interface MapRequest {
  name: string;
  keys?: Word[];
}

/** The details that GetAccount is asked for. */
export interface DetailsRequest {
  /** The code is sent only if this is present and is not the account's. Likewise the whole vault. */
  knownCode?: Word;
  knownVault?: Word;
  assets?: { ids: AssetId[]; keys: Word[] };
  maps: MapRequest[] | "all";
}

/** Throws a ProtocolError for a bad field, and a Refusal for a list that is too long. */
export function readDetailsRequest({ codeCommitment, vaultRequest, storageRequest }: DetailsMessage): DetailsRequest {
  const details: DetailsRequest = {
    knownCode: codeCommitment && readWord(codeCommitment, "details.code_commitment"),
    maps: [],
  };
  if (vaultRequest.case === "assetVaultCommitment") {
    details.knownVault = readWord(vaultRequest.value, "details.asset_vault_commitment");
  } else if (vaultRequest.case === "assetIds") {
    const ids = vaultRequest.value.assetIds;
    details.assets = { ids, keys: ids.map((id, i) => assetIdWord(id, `details.asset_ids[${i}]`)) };
    checkDistinct(details.assets.keys, "details.asset_ids", "asset ID");
  }

  const limits = RPC_LIMITS.GetAccount;
  if (storageRequest.case === "allStorageMaps") {
    if (!storageRequest.value) throw new ProtocolError("details.all_storage_maps", "must be true when set");
    details.maps = "all";
  } else if (storageRequest.case === "storageMaps") {
    const maps = storageRequest.value.storageMaps.map((map, i) => readMapRequest(map, `details.storage_maps[${i}]`));
    checkLimit("storage_maps", maps.length, limits.storage_maps);
    const repeated = maps.find(({ name }, i) => maps.findIndex((other) => other.name === name) < i);
    if (repeated) throw new ProtocolError("duplicate storage map slot in request", repeated.name);
    checkLimit(
      "storage_map_key",
      maps.reduce((sum, { keys }) => sum + (keys?.length ?? 0), 0),
      limits.storage_map_key,
    );
    details.maps = maps;
  }
  checkLimit("vault_asset", details.assets?.ids.length ?? 0, limits.vault_asset);
  return details;
}

function readMapRequest({ slotName: name, slotData }: MapMessage, path: string): MapRequest {
  checkSlotName(name, `${path}.slot_name`);
  if (slotData.case !== "mapKeys") {
    if (!slotData.value) throw new ProtocolError(`${path}.slot_data`, "must be map_keys, or all_entries set to true");
    return { name };
  }
  const keys = readWords(slotData.value.mapKeys, `${path}.map_keys`);
  checkDistinct(keys, `${path}.map_keys`, "key");
  return { name, keys };
}
