import type { StorageSlot } from "#client";
import { wordFromHex } from "#merkle/bytes";
import { FAUCET_SLOTS, type Faucet, readFaucet } from "#protocol/standards";

/** Takes the `details` of an account that the client has read. Undefined unless it is a standard fungible faucet. */
export function decodeFaucet({ slots }: { slots: Record<string, StorageSlot> }): Faucet | undefined {
  return readFaucet(
    FAUCET_SLOTS.map((name) => (slots[name] && !slots[name].entries ? wordFromHex(slots[name].value) : undefined)),
  );
}
