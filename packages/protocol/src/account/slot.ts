// The names of storage slots, and the IDs that are hashed from them (`account/storage/slot/` in the crate
// miden-protocol). This is apart from account.ts so that a bundle which needs no slot IDs can leave BLAKE3 out.

import { blake3 } from "@noble/hashes/blake3.js";
import { MODULUS } from "#merkle/bytes";
import type { AccountStorageHeader } from "../gen/account_pb.ts";
import { ProtocolError } from "../wire/errors.ts";
import { checkCount, readWord, required } from "../wire/fields.ts";
import { MAX_SLOT_NAME_LENGTH, MAX_STORAGE_SLOTS } from "../wire/limits.ts";
import { Memo } from "../wire/memo.ts";
import { compareSlotIds, type SlotId, type StorageSlot } from "./account.ts";

const SLOT_NAME = /^[A-Za-z0-9]\w*(?:::[A-Za-z0-9]\w*)+$/;

/** Remembered, because accounts are built from a few standard components, and so the same names recur. */
const ids = /* @__PURE__ */ new Memo<SlotId>(128 * 1024);

export function checkSlotName(name: string, path: string): void {
  if (name.length > MAX_SLOT_NAME_LENGTH) {
    throw new ProtocolError(path, `has ${name.length} characters, over the limit of ${MAX_SLOT_NAME_LENGTH}`);
  }
  if (!SLOT_NAME.test(name)) {
    throw new ProtocolError(
      path,
      "must be two or more parts joined by ::, each of letters, digits and underscores, but no underscore first",
    );
  }
}

export function slotId(name: string): SlotId {
  return ids.get(new TextEncoder().encode(name), (bytes) => {
    const digest = blake3(bytes);
    const view = new DataView(digest.buffer, digest.byteOffset);
    return [view.getBigUint64(0, true) % MODULUS, view.getBigUint64(8, true) % MODULUS];
  });
}

/** Returns the slots in the order that `storageCommitment` takes. */
export function readStorageHeader(
  message: AccountStorageHeader | undefined,
  path: string,
): (StorageSlot & { name: string })[] {
  const messages = required(message, path).slots;
  checkCount(messages.length, MAX_STORAGE_SLOTS, `${path}.slots`);
  const slots = messages.map(({ slotName: name, content }, i) => {
    checkSlotName(name, `${path}.slots[${i}].slot_name`);
    const value = readWord(content.value, `${path}.slots[${i}].content`);
    return { name, id: slotId(name), isMap: content.case === "mapRoot", value };
  });
  if (slots.some((slot, i) => i > 0 && compareSlotIds(slots[i - 1].id, slot.id) >= 0)) {
    throw new ProtocolError(`${path}.slots`, "must be distinct and in ascending order of ID");
  }
  return slots;
}
