// What the page says about one thing, before it is drawn. No DOM.
import type { Anchored } from "#protocol/downloads";
import { number } from "./words.ts";

/** Words, a hash, or a link to another look-up. */
export type Piece = string | { hash: string } | { link: string; label?: string };
export type Line = Piece[];

export interface Row {
  name: string;
  lines: Line[];
  /** Set if the row is only the gateway's word. Every other row is taken from what the browser has verified. */
  isReported?: boolean;
}

export interface ListPage {
  lines: Line[];
  /** Absent on the last page. */
  next?: () => Promise<ListPage>;
}

/** A list is always the gateway's word. */
export interface List {
  title: string;
  empty: string;
  first: () => Promise<ListPage>;
}

export interface Answer {
  tone: "good" | "waiting" | "bad";
  /** The name of the reader's file that this is about. */
  about?: string;
  title: Line;
  sentences?: string[];
  rows?: Row[];
  lists?: List[];
  /** The signed header that the rows rest on. */
  basis?: Anchored;
  /** The block to show in the mountain range. */
  blockNum?: number;
  file?: { label: string; name: string; bytes: Uint8Array };
}

export const row = (name: string, ...pieces: Piece[]): Row => ({ name, lines: [pieces] });

export const blockLink = (blockNum: number): Piece => ({ link: String(blockNum), label: number(blockNum) });

export const shortLink = (id: string): Piece => ({ link: id, label: `${id.slice(0, 10)}…${id.slice(-4)}` });

/** Makes a link of each account ID. It is for the page's own sentences, and not for text from the chain. */
export const linked = (text: string): Line =>
  text.split(/\b(0x[0-9a-f]{30})\b/).map((part, i) => (i % 2 ? { link: part } : part));
