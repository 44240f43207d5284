// Receipts, or any other proof files, that the reader drops on the page or picks. They never leave the browser.
import { hasFileMagic, MAX_PROOF_BYTES, ProofError, verifyProof } from "#protocol/downloads";
import { otherKindOfFile } from "#protocol/input";
import type { Answer } from "./answer.ts";
import { blocksAnswer } from "./blocks.ts";
import { find, part } from "./dom.ts";
import { receiptAnswer } from "./note.ts";
import { sentence } from "./words.ts";

const MAX_FILES = 20;

export function onFiles(take: (files: File[]) => void): void {
  const input = find("file", HTMLInputElement);
  const highlight = (isOver: boolean) => document.body.classList.toggle("dropping", isOver);
  part("choose").addEventListener("click", () => input.click());
  input.addEventListener("change", () => {
    if (input.files?.length) take([...input.files]);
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
    highlight(false);
    if (!event.dataTransfer?.files.length) return;
    event.preventDefault();
    take([...event.dataTransfer.files]);
  });
}

/** One answer for each file. Those that fail come first, where they cannot be missed. */
export async function checkFiles(files: File[], genesis: string): Promise<Answer[]> {
  if (files.length > MAX_FILES)
    throw new Error(`the page checks up to ${MAX_FILES} files at once, not ${files.length}`);
  const answers = await Promise.all(files.map(async (file) => ({ ...(await check(file, genesis)), about: file.name })));
  return answers.sort((a, b) => Number(b.tone === "bad") - Number(a.tone === "bad"));
}

const refusal = (title: string, ...sentences: string[]): Answer => ({ tone: "bad", title: [title], sentences });

async function check(file: File, genesis: string): Promise<Answer> {
  if (/\.mno$/i.test(file.name)) {
    return refusal("A note file proves nothing by itself.", "The command ridgeline proof URL FILE makes its receipt.");
  }
  try {
    // One byte past the limit is enough for the verifier to refuse a larger file.
    const bytes = new Uint8Array(await file.slice(0, MAX_PROOF_BYTES + 1).arrayBuffer());
    if (!hasFileMagic(bytes)) {
      const reason = otherKindOfFile(bytes) ?? 'a receipt starts with "RDGL", so this is another file or a damaged one';
      return refusal("This file is not a receipt.", sentence(reason));
    }
    const proven = verifyProof(bytes, genesis);
    return proven.kind === "note" ? receiptAnswer(proven) : blocksAnswer(proven);
  } catch (error) {
    const detail = sentence(error);
    if (!(error instanceof ProofError)) return refusal("This file cannot be read.", detail);
    if (error.code === "other-chain") return refusal("This file is of another chain, or is damaged.", detail);
    if (error.code === "unknown-version") return refusal("This file is of a later release, or is damaged.", detail);
    return refusal("This file is damaged or altered.", "It proves nothing. Ask its sender for another copy.", detail);
  }
}
