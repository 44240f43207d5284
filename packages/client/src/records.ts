// How a value lies in a store: as JSON, in records that are small enough for any store and cheap to rewrite.

import { fromHex, toHex } from "#merkle/bytes";
import { decodePartialMmr, encodePartialMmr } from "#merkle/mmr";
import { groupBy } from "./lists.ts";

/** The client's text is ASCII, so no record comes near 1 MB. A Durable Object takes 2 MB. */
const MAX_RECORD_LENGTH = 500_000;
/** The nodes of an MMR that lie over this many blocks share a record, of up to 5 KB. */
const BLOCKS_PER_RECORD = 32;

export type Records = [key: string, text: string][];

export function stringify(record: unknown): string {
  return JSON.stringify(record, (_, value) => {
    if (typeof value === "bigint") return { $bigint: String(value) };
    return value instanceof Uint8Array ? { $bytes: toHex(value) } : value;
  });
}

export function parse(text: string) {
  return JSON.parse(text, (_, value) => {
    if (value?.$bigint !== undefined) return BigInt(value.$bigint);
    return value?.$bytes === undefined ? value : fromHex(value.$bytes);
  });
}

/** None for `undefined`. Text that is too long for one record is cut into parts, and its own record counts them. */
export function recordsOf(key: string, value: unknown): Records {
  if (value === undefined) return [];
  const text = stringify(value);
  const $parts = Math.ceil(text.length / MAX_RECORD_LENGTH);
  if ($parts === 1) return [[key, text]];
  const parts = partKeys(key, $parts).map((part, i): Records[number] => [
    part,
    text.slice(i * MAX_RECORD_LENGTH, (i + 1) * MAX_RECORD_LENGTH),
  ]);
  return [[key, stringify({ $parts })], ...parts];
}

export function valueIn(records: Map<string, string>, key: string) {
  const read = (each: string) => {
    const text = records.get(each);
    if (text === undefined) throw new Error(`it is damaged: the record ${each} is missing`);
    return text;
  };
  const value = parse(read(key));
  return value.$parts ? parse(partKeys(key, value.$parts).map(read).join("")) : value;
}

const partKeys = (key: string, length: number) => Array.from({ length }, (_, i) => `parts/${key}/${i}`);

/**
 * The chain's PartialMmr grows with each block that holds an unspent note. So the record `chain` has only its peaks,
 * and the other nodes are in records by position, of which a block changes few. Each is encoded as a PartialMmr.
 */
export function chainRecords(chain: { mmr: Uint8Array } | undefined): Records {
  if (!chain) return [];
  const { forest, peaks, nodes, tracked } = decodePartialMmr(chain.mmr);
  const leaves = groupBy(tracked, (leaf) => Math.floor(leaf / BLOCKS_PER_RECORD));
  // In the order from left to right, every second node is a leaf.
  const groups = groupBy(nodes, ([{ inOrder }]) => Math.floor(Number(inOrder) / 2 / BLOCKS_PER_RECORD));
  return [
    ...recordsOf("chain", { ...chain, mmr: encodePartialMmr({ forest, peaks, nodes: [], tracked: [] }) }),
    ...[...groups].flatMap(([i, nodes]) =>
      recordsOf(`mmr/${i}`, encodePartialMmr({ forest: 0, peaks: [], nodes, tracked: leaves.get(i) ?? [] })),
    ),
  ];
}

/** Formats 1 and 2 have all the nodes in the record `chain`, which this reads too. */
export function chainIn(records: Map<string, string>) {
  const chain = valueIn(records, "chain");
  const keys = [...records.keys()].filter((key) => key.startsWith("mmr/"));
  keys.sort((a, b) => Number(a.slice(4)) - Number(b.slice(4)));
  const parts = [chain.mmr, ...keys.map((key) => valueIn(records, key))].map(decodePartialMmr);
  const [nodes, tracked] = [parts.flatMap((part) => part.nodes), parts.flatMap((part) => part.tracked)];
  return { ...chain, mmr: encodePartialMmr({ ...parts[0], nodes, tracked }) };
}
