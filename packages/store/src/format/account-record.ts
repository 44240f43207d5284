import { openEnvelope, sealEnvelope } from "./envelope.ts";

/** A vault or a map. Words are hex, here and below. */
export interface TreeRecord {
  number: number;
  root: string;
  entries: number;
}

export type SlotRecord = { name: string } & ({ value: string } | { map: TreeRecord });

/** A public account without its trees' contents: its size is bounded by the 255 slots. */
export interface AccountRecord {
  /** 0x hex. */
  id: string;
  /** Decimal. */
  nonce: string;
  codeCommitment: string;
  storageCommitment: string;
  vault: TreeRecord;
  /** In the order of their IDs. */
  slots: SlotRecord[];
  /** The number that the next new map takes. */
  nextTree: number;
}

export const encodeAccount = (account: AccountRecord): Uint8Array => sealEnvelope(account);

export const decodeAccount = (bytes: Uint8Array): AccountRecord => openEnvelope<AccountRecord>(bytes, "account").head;
