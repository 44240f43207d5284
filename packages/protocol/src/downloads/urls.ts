// The URL of every download. `downloadPath` is the one spelling; the parser spells its result again and compares.
import { MAX_FOREST, TILE_WIDTH } from "#merkle/mmr";
import { ProtocolError } from "../wire/errors.ts";

export const MAX_RANGE_BLOCKS = 4096;
/** Each listed block may lie in a tile of its own, which costs a read. */
export const MAX_LISTED_BLOCKS = 64;

/** Consecutive blocks, both ends included. */
export interface Span {
  from: number;
  to: number;
}

/** Hashes are `0x` and 64 lower-case digits. A proof is made under the signed header of block `leaves`. */
export type Download =
  | { kind: "tile"; level: number; index: number; width: number }
  | { kind: "headers"; index: number; width: number }
  | ({ kind: "scan" } & Span)
  | ({ kind: "transactions" } & Span)
  | { kind: "peaks"; leaves: number }
  /** Those up to and including `blockNum`. The gateway redirects to the URL that names the last of them. */
  | { kind: "handovers"; blockNum: number }
  | { kind: "script"; root: string }
  | ({ kind: "range"; leaves: number } & Span)
  | { kind: "blocks"; leaves: number; blocks: readonly number[] }
  | { kind: "note"; leaves: number; id: string };

/** The path below a gateway's base URL. Throws a ProtocolError for a download that no chain could have. */
export function downloadPath(genesis: string, download: Download): string {
  return `/v1/${hash(genesis, "genesis")}/${spell(download)}`;
}

/** Undefined unless `path` is exactly what `downloadPath` gives. Throws as that does. */
export function parseDownloadPath(path: string): { genesis: string; download: Download } | undefined {
  const [, genesis, rest] = /^\/v1\/(0x[0-9a-f]{64})\/(.*)$/.exec(path) ?? [];
  const download = rest && read(rest);
  return download && downloadPath(genesis, download) === path ? { genesis, download } : undefined;
}

/** The download exists once the chain has this block. A script has none to name, and may turn up at any time. */
export function lastBlockOf(download: Download): number {
  switch (download.kind) {
    case "tile":
      return (download.index * TILE_WIDTH + download.width) * TILE_WIDTH ** download.level - 1;
    case "headers":
      return download.index * TILE_WIDTH + download.width - 1;
    case "scan":
    case "transactions":
      return download.to;
    case "peaks":
      return download.leaves - 1;
    case "handovers":
      return download.blockNum;
    case "script":
      return 0;
    default:
      return download.leaves;
  }
}

function spell(download: Download): string {
  switch (download.kind) {
    case "tile":
      return `tile/${whole(download.level, "level", 0, 3)}/${tileName(download)}`;
    case "headers":
      return `headers/${tileName(download)}`;
    case "scan":
    case "transactions": {
      const width = spanWidth(download, TILE_WIDTH);
      if (TILE_WIDTH % width !== 0 || download.from % width !== 0) {
        throw new ProtocolError("span", "must be a power of two long, and start at a multiple of its length");
      }
      return `${download.kind}/${download.from}-${download.to}`;
    }
    case "peaks":
      return `peaks/${whole(download.leaves, "leaves")}`;
    case "handovers":
      return `handovers/${whole(download.blockNum, "block")}`;
    case "script":
      return `script/${hash(download.root, "root")}`;
    case "range":
      spanWidth(download, MAX_RANGE_BLOCKS);
      return `proof/range/${above(download.leaves, download.to)}/${download.from}-${download.to}`;
    case "blocks": {
      const { leaves, blocks } = download;
      whole(blocks.length, "the number of blocks", 1, MAX_LISTED_BLOCKS);
      if (blocks.some((block, i) => whole(block, "block") <= (blocks[i - 1] ?? -1))) {
        throw new ProtocolError("blocks", "must ascend, and none may repeat");
      }
      return `proof/blocks/${above(leaves, blocks[blocks.length - 1])}/${blocks.join(",")}`;
    }
    case "note":
      return `proof/note/${whole(download.leaves, "leaves", 1)}/${hash(download.id, "note ID")}`;
  }
}

function read(name: string): Download | undefined {
  const numbers = (name.match(/\d+/g) ?? []).map(Number);
  const [a, b, c] = numbers;
  const last = name.slice(name.lastIndexOf("/") + 1);
  if (/^tile\/\d+\/\d+(\.p\/\d+)?$/.test(name)) return { kind: "tile", level: a, index: b, width: c ?? TILE_WIDTH };
  if (/^headers\/\d+(\.p\/\d+)?$/.test(name)) return { kind: "headers", index: a, width: b ?? TILE_WIDTH };
  if (/^scan\/\d+-\d+$/.test(name)) return { kind: "scan", from: a, to: b };
  if (/^transactions\/\d+-\d+$/.test(name)) return { kind: "transactions", from: a, to: b };
  if (/^peaks\/\d+$/.test(name)) return { kind: "peaks", leaves: a };
  if (/^handovers\/\d+$/.test(name)) return { kind: "handovers", blockNum: a };
  if (/^script\/\w+$/.test(name)) return { kind: "script", root: last };
  if (/^proof\/range\/\d+\/\d+-\d+$/.test(name)) return { kind: "range", leaves: a, from: b, to: c };
  if (/^proof\/blocks\/\d+\/\d+(,\d+)*$/.test(name)) return { kind: "blocks", leaves: a, blocks: numbers.slice(1) };
  if (/^proof\/note\/\d+\/\w+$/.test(name)) return { kind: "note", leaves: a, id: last };
  return undefined;
}

/** As in C2SP's tlog-tiles, a tile that is not full carries its width, so it too never changes. */
function tileName({ index, width }: { index: number; width: number }): string {
  whole(index, "index", 0, MAX_FOREST / TILE_WIDTH - 1);
  return whole(width, "width", 1, TILE_WIDTH) === TILE_WIDTH ? `${index}` : `${index}.p/${width}`;
}

function spanWidth({ from, to }: Span, max: number): number {
  if (whole(from, "from") > whole(to, "to")) throw new ProtocolError("span", `${from} to ${to} runs backwards`);
  return whole(to - from + 1, "the number of blocks", 1, max);
}

function above(leaves: number, blockNum: number): number {
  if (whole(leaves, "leaves") > blockNum) return leaves;
  throw new ProtocolError("leaves", `header ${leaves} commits only to earlier blocks, so not to block ${blockNum}`);
}

function whole(value: number, name: string, min = 0, max = MAX_FOREST - 1): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw new ProtocolError(name, `must be from ${min} to ${max}, not ${value}`);
}

function hash(text: string, name: string): string {
  if (/^0x[0-9a-f]{64}$/.test(text)) return text;
  throw new ProtocolError(name, "must be 0x and 64 lower-case hex digits");
}
