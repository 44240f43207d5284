// A receipt, or any other proof file, that the reader drops on the page or picks. It never leaves the browser.
import { MAX_PROOF_BYTES, type Proven } from "#protocol/downloads";
import { describeReceipt } from "#standards/words";
import { find, part } from "./dom.ts";
import { type Proof, readGenesis, verify } from "./prove.ts";
import { counted, date, number } from "./words.ts";

export interface Claim {
  title: string;
  claim: string;
  facts: string[][];
}

export function onFile(take: (file: File) => void): void {
  const input = find("file", HTMLInputElement);
  const highlight = (isOver: boolean) => document.body.classList.toggle("dropping", isOver);
  part("choose").addEventListener("click", () => input.click());
  input.addEventListener("change", () => {
    if (input.files?.[0]) take(input.files[0]);
    // Otherwise picking the same file again would not count as a change.
    input.value = "";
  });
  document.addEventListener("dragover", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    highlight(true);
  });
  document.addEventListener("dragleave", () => highlight(false));
  document.addEventListener("drop", (event) => {
    const file = event.dataTransfer?.files[0];
    highlight(false);
    if (!file) return;
    event.preventDefault();
    take(file);
    part("prove").scrollIntoView({ block: "start" });
  });
}

export async function checkFile(file: File, genesis: string, trusted: string): Promise<Proof> {
  if (/\.mno$/i.test(file.name)) {
    throw new Error("a note file proves nothing by itself: `ridgeline proof URL FILE` makes its receipt");
  }
  const ownGenesis = readGenesis(trusted);
  // One byte past the limit is enough for the verifier to refuse a larger file.
  const bytes = new Uint8Array(await file.slice(0, MAX_PROOF_BYTES + 1).arrayBuffer());
  const proven = verify(bytes, ownGenesis ?? genesis);
  const blockNum = proven.kind === "note" ? proven.block.blockNum : proven.blocks[0].blockNum;
  return { proven, blockNum, bytes, isOwnGenesis: ownGenesis !== undefined, isOwnFile: true };
}

/** Undefined for a note's plain receipt, which reads the same whether it was dropped or fetched. */
export function claimOfFile(proven: Proven): Claim | undefined {
  if (proven.kind !== "note") {
    const { blocks } = proven;
    const ends = blocks.filter((_, i) => i === 0 || i === blocks.length - 1);
    return {
      title: `Verified: the file's ${counted(blocks.length, "block is", "blocks are")} in the chain.`,
      claim: "Your browser hashed the file's commitments into the chain commitment of a signed header.",
      facts: ends.map(({ blockNum, commitment }) => [`Block ${number(blockNum)}`, commitment]),
    };
  }
  const { note, block, payment } = proven;
  if (!payment) return undefined;
  const { claim, doubt, facts, limits } = describeReceipt(payment, proven);
  return {
    title: `Verified: ${claim} in block ${number(block.blockNum)}.${doubt ? ` Not verified: ${doubt}.` : ""}`,
    claim: limits.join(" "),
    facts: [
      ...facts.flatMap(([name, lines]) => lines.map((line, i) => [i === 0 ? name : "", line])),
      ["Date", date(block.timestamp)],
      ["Note", note.id],
    ],
  };
}
