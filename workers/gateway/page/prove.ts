// From what was typed to a verified proof. No DOM.
import { type Proven, verifyProof } from "#client";
import { type Download, downloadPath } from "#protocol/downloads";
import { cleaned, parseWordHex } from "#protocol/input";
import { messageOf } from "#protocol/wire";
import type { ChainStatus } from "../src/monitoring/status-body.ts";
import { get } from "./gateway.ts";
import { number } from "./words.ts";

export interface Proof {
  proven: Proven;
  /** The block asked for, or the one that holds the note. It may be the anchor itself. */
  blockNum: number;
  bytes: Uint8Array<ArrayBuffer>;
  /** Whether the reader supplied the genesis. */
  isOwnGenesis: boolean;
  /** Whether the reader supplied the file. */
  isOwnFile?: boolean;
}

/** A file does not verify, or does not prove what was asked. */
export class FalseProof extends Error {
  override name = "FalseProof";
}

export async function prove(chain: ChainStatus, subject: string, trusted: string): Promise<Proof> {
  const ownGenesis = readGenesis(trusted);
  const isNoteId = cleaned(subject).length >= 64;
  const asked = isNoteId ? readHash(subject, "a note ID") : readBlockNum(subject, chain.blockNum);
  const leaves = chain.blockNum;
  if (leaves === 0)
    throw new Error("the chain has only its genesis block, so no signed header commits to anything yet");

  // No header commits to the tip. The proof of its parent carries the tip's own header, signed.
  const download: Download =
    typeof asked === "string"
      ? { kind: "note", leaves, id: asked }
      : { kind: "blocks", leaves, blocks: [Math.min(asked, leaves - 1)] };
  const response = await get(downloadPath(chain.genesis, download));
  const bytes = new Uint8Array(await response.arrayBuffer());
  const proven = verify(bytes, ownGenesis ?? chain.genesis);

  // A sound file for another question proves nothing about this one.
  const answers =
    proven.kind === "note"
      ? proven.note.id === asked
      : download.kind === "blocks" && proven.blocks.length === 1 && proven.blocks[0].blockNum === download.blocks[0];
  if (!answers || proven.anchor.blockNum !== leaves) throw new FalseProof("the file is the proof of something else");
  const blockNum = proven.kind === "note" ? proven.block.blockNum : Number(asked);
  return { proven, blockNum, bytes, isOwnGenesis: ownGenesis !== undefined };
}

export const readGenesis = (text: string) => (text.trim() ? readHash(text, "a genesis commitment") : undefined);

export function verify(bytes: Uint8Array, genesis: string): Proven {
  try {
    return verifyProof(bytes, genesis);
  } catch (cause) {
    throw new FalseProof(messageOf(cause), { cause });
  }
}

const readHash = (text: string, name: string) => parseWordHex(text, (wanted) => new Error(`${name} is ${wanted}`));

/** Takes a number as the page prints it, too. */
function readBlockNum(text: string, tip: number): number {
  const digits = /^#?(\d{1,10}|\d{1,3}(?:[, ]\d{3}){1,3})$/.exec(text.trim())?.[1];
  if (!digits) throw new Error("type a block number, or a note ID of 0x and 64 hex digits");
  const blockNum = Number(digits.replace(/\D/g, ""));
  if (blockNum > tip) throw new Error(`block ${number(blockNum)} is past the tip, which is ${number(tip)}`);
  return blockNum;
}
