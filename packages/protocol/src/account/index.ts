// Accounts: IDs, assets, storage slots, code, the commitment over them, and the patch by which a block changes one.

export {
  accountCommitment,
  codeCommitment,
  compareSlotIds,
  readAccountHeader,
  type SlotId,
  storageCommitment,
} from "./account.ts";
export {
  type AccountId,
  accountIdOf,
  accountIdOfTreeKey,
  accountIdToHex,
  accountTreeKey,
  checkAccountId,
  isPublicAccount,
  readAccountId,
} from "./account-id.ts";
export { readAddress } from "./address.ts";
export {
  assetIdFromWord,
  assetIdWord,
  fungibleAssetId,
  isFungible,
  issuerOf,
  readAsset,
  readAssetIdWord,
  readAssetValue,
} from "./asset.ts";
export { readCode } from "./code.ts";
export type { AccountPatch, SlotPatch } from "./patch.ts";
export { type Asset, assetOf } from "./plain-asset.ts";
export { checkSlotName, readStorageHeader, slotId } from "./slot.ts";
