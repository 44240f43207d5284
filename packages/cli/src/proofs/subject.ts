// What a user asks to have proven.
import { existsSync } from "node:fs";
import type { Download, Proven, Span } from "#protocol/downloads";
import { invalid, type Reader, readBlockNum, readWordHex, splitList } from "../values.ts";

export type Subject = ({ kind: "range" } & Span) | { kind: "blocks"; blocks: number[] } | { kind: "note"; id: string };

export type ProofDownload = Extract<Download, { kind: Subject["kind"] }>;

/** Longer than any block number, so a cut ID is reported as one. */
const NOTE_ID = /^(0x|[0-9a-f]{11,}$)/i;

/** Miden's client names a note file after the note's ID, so this is asked first. A bare number or ID is never a file. */
export const isFileName = (text: string): boolean =>
  /\.mno$/i.test(text) || (!/^(0x)?[\da-f\s,–-]+$/i.test(text) && existsSync(text));

export const readSubject: Reader<Subject> = (text, name) => {
  const typed = text.trim();
  if (NOTE_ID.test(typed)) return { kind: "note", id: readWordHex(typed, "A note ID") };
  const readBlock = (digits: string) => readBlockNum(digits, "A block");
  const range = /^(\d+)(?:\s*[-–]\s*(\d+))?$/.exec(typed);
  if (range) return { kind: "range", from: readBlock(range[1]), to: readBlock(range[2] ?? range[1]) };
  // A leading zero gives away a separator of thousands, as in 1,000.
  if (!typed.split(",").every((item) => /^(0|[1-9]\d*)$/.test(item.trim()))) {
    throw invalid(name, "a block, a range such as 250-260, a list such as 3,9,1000, a note ID or a note file", text);
  }
  const blocks = splitList(typed, "the block").map(readBlock);
  return { kind: "blocks", blocks: [...new Set(blocks)].sort((a, b) => a - b) };
};

/** The download that a verified file is the answer to. */
export function downloadOf(proven: Proven): ProofDownload {
  const leaves = proven.anchor.blockNum;
  if (proven.kind === "range") return { kind: "range", leaves, from: proven.from, to: proven.to };
  if (proven.kind === "note") return { kind: "note", leaves, id: proven.note.id };
  return { kind: "blocks", leaves, blocks: proven.blocks.map(({ blockNum }) => blockNum) };
}

export function fileNameOf(download: ProofDownload, isPayment = false): string {
  const end = `at-${download.leaves}.proof`;
  if (download.kind === "range") return `blocks-${download.from}-${download.to}-${end}`;
  if (download.kind === "note") return `${isPayment ? "payment" : "note"}-${download.id.slice(2, 14)}-${end}`;
  return `${download.blocks.length}-blocks-from-${download.blocks[0]}-${end}`;
}
