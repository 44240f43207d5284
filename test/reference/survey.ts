import type { ChainBlock } from "../support/chains.ts";
import { decode, type Message } from "./protobuf.ts";

export type Word = { encoded: string };
export type AccountId = { v1: { suffix: { value?: string }; prefix: { value: string } } };

type MapWrites = { entries: { key: Word }[] };
type SlotPatch = { slot_name: string; map?: { create?: MapWrites; update?: MapWrites } };
type OutputNote = { public?: { note: { note_details: { assets: { asset_id: Message }[] } } } };
type SignedBlock = {
  header: { prev_block_commitment: Word };
  body: {
    transactions: { output_notes: { metadata: { tag?: number } }[] }[];
    created_nullifiers: Word[];
    updated_accounts: { account_id: AccountId; details: { public?: { storage: { slots: SlotPatch[] } } } }[];
    output_note_batches: { notes: { note: OutputNote }[] }[];
  };
};

/** What requests can ask for. An item is listed once for each use, so that busy ones are drawn more often. */
export interface Survey {
  tags: number[];
  prefixes: number[];
  accounts: AccountId[];
  assets: Message[];
  maps: { account_id: AccountId; slot_name: string; keys: Word[] }[];
}

const MAX_SURVEYED_BLOCKS = 3000;

const decodeBlock = ({ block }: ChainBlock) => decode<SignedBlock>(".blockchain.SignedBlock", block);

export function survey(chain: readonly ChainBlock[]): Survey {
  const found: Survey = { tags: [], prefixes: [], accounts: [], assets: [], maps: [] };
  const step = Math.ceil(chain.length / MAX_SURVEYED_BLOCKS);
  for (let blockNum = 0; blockNum < chain.length; blockNum += step) {
    const { body } = decodeBlock(chain[blockNum]);
    for (const { metadata } of body.transactions.flatMap((tx) => tx.output_notes)) found.tags.push(metadata.tag ?? 0);
    for (const { encoded } of body.created_nullifiers)
      found.prefixes.push(Buffer.from(encoded, "hex").readUInt16LE(30));
    for (const { account_id, details } of body.updated_accounts) {
      found.accounts.push(account_id);
      for (const { slot_name, map } of details.public?.storage.slots ?? []) {
        const entries = (map?.create ?? map?.update)?.entries ?? [];
        if (map) found.maps.push({ account_id, slot_name, keys: entries.slice(0, 4).map(({ key }) => key) });
      }
    }
    for (const { note } of body.output_note_batches.flatMap((batch) => batch.notes)) {
      for (const { asset_id } of note.public?.note.note_details.assets ?? []) found.assets.push(asset_id);
    }
  }
  return found;
}

/** The commitment of block 0, as block 1 names it. */
export const genesisOf = (chain: readonly ChainBlock[]) =>
  `0x${decodeBlock(chain[1]).header.prev_block_commitment.encoded}`;
