// P2ID ("pay to ID") and P2IDE (the same, extended with a timelock and a way back) are the notes of ordinary payments.
// The layouts are those of asm/standards/notes/p2id.masm and p2ide.masm in miden-standards 0.18.

import { accountIdToHex, checkAccountId } from "../account/account-id.ts";

// `npm run record:standards` gets these from Miden's client again.
export const P2ID_ROOT = "0xfb8052cf499c8923513fe112e2a4812b005738194759903e1aa6cab3f7334ada";
export const P2IDE_ROOT = "0x775c7e6b99171d8eb3808ea84588bd439ef81016e4cf950c3edafbffc13d0643";

export interface PayToId {
  kind: "P2ID" | "P2IDE";
  /** The account that the note pays. */
  target: string;
  /** Nobody can consume the note in a transaction whose reference block is lower than this. */
  timelockHeight?: number;
  /** From this block on, `reclaimer` can consume the note too. Both are absent if it cannot be reclaimed. */
  reclaimHeight?: number;
  reclaimer?: string;
}

/** The account ID that a note's storage holds at `index`, suffix first. Throws if the two items are not one. */
export function accountAt(storage: readonly bigint[], index: number): string {
  return accountIdToHex(checkAccountId({ suffix: storage[index], prefix: storage[index + 1] }, "storage"));
}

/** Undefined for any other script, and for storage that Miden's own decoder refuses. Anyone can make such a note. */
export function readPayToId(scriptRoot: string, storage: readonly bigint[]): PayToId | undefined {
  try {
    // The last two items are a salt.
    if (scriptRoot === P2ID_ROOT && storage.length === 4) return { kind: "P2ID", target: accountAt(storage, 0) };
    if (scriptRoot !== P2IDE_ROOT || storage.length !== 6) return undefined;
    const reclaimer = accountAt(storage, 0);
    const [reclaimHeight, timelockHeight] = storage.slice(4).map(Number);
    if (Math.max(reclaimHeight, timelockHeight) >= 2 ** 32) return undefined;
    return {
      kind: "P2IDE",
      target: accountAt(storage, 2),
      ...(timelockHeight > 0 && { timelockHeight }),
      ...(reclaimHeight > 0 && { reclaimHeight, reclaimer }),
    };
  } catch {
    return undefined;
  }
}
