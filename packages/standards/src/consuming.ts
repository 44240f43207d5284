// Who can consume a note, going by its script alone. Whether somebody already has is the client's to say.

import type { Note } from "#client";
import { parseInteger } from "#client/internal";
import type { StandardNote } from "#protocol/standards";
import { parseAddress } from "./address.ts";
import { decodeNote } from "./notes.ts";

/**
 * - `now`: the script lets the account take the assets.
 * - `later`: it will, once the note's timelock or reclaim height is reached.
 * - `never`: it does not, at any block.
 * - `conditional`: that depends on more than the note. A swap must be paid for, and a faucet has its own policies.
 * - `unknown`: the script is not a standard one.
 */
export type Consumability = "now" | "later" | "never" | "conditional" | "unknown";

/** `blockNum` is the reference block of the transaction that would consume the note, which is usually the tip. */
export function consumability(note: StandardNote, account: string, blockNum: number): Consumability {
  const id = parseAddress(account);
  parseInteger(blockNum, "blockNum");
  switch (note.kind) {
    case "P2ID":
    case "P2IDE": {
      if (id !== note.target && id !== note.reclaimer) return "never";
      // As in p2ide.masm: the timelock holds for both accounts, and the target never waits for the reclaim height.
      const { timelockHeight = 0, reclaimHeight = 0 } = note;
      return blockNum >= Math.max(timelockHeight, id === note.target ? 0 : reclaimHeight) ? "now" : "later";
    }
    case "PSWAP":
      return id === note.creator ? "now" : "conditional";
    case "SWAP":
      return "conditional";
    case "MINT":
    case "BURN":
      return id === note.asset.faucet ? "conditional" : "never";
    case "TX_FEE":
      return "now";
    default:
      return "unknown";
  }
}

/**
 * The base units of `faucet`'s token that a note pays `account` for good: the account can consume it at `blockNum`, or
 * has, and no other account ever can. It is zero for every other note, even one that the account could take today.
 */
export function amountPaid(
  note: Pick<Note, "details"> & Partial<Pick<Note, "blockNum" | "consumedIn">>,
  account: string,
  faucet: string,
  blockNum: number,
): bigint {
  const [id, token] = [parseAddress(account), parseAddress(faucet)];
  const { details, blockNum: createdIn = 0, consumedIn = Number.POSITIVE_INFINITY } = note;
  const terms = decodeNote(details);
  const isOursAlone = "target" in terms && terms.target === id && (terms.reclaimer ?? id) === id;
  if (consumability(terms, id, blockNum) !== "now" || !isOursAlone || !details) return 0n;
  // A copy of a note that was spent before can never be consumed.
  if (consumedIn < createdIn) return 0n;
  // The script moves all of the assets or none, and the kernel lets the faucet of each refuse. So a payer who adds a
  // token of their own decides whether the note can ever be consumed.
  if (details.assets.length > 1 && consumedIn > blockNum) return 0n;
  return details.assets.find((asset) => asset.faucet === token && asset.amount !== undefined)?.amount ?? 0n;
}
