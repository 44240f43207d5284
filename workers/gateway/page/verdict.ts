// A proof in plain words. They claim what the file binds, and say where that ends.
import { html, part } from "./dom.ts";
import { FalseProof, type Proof } from "./prove.ts";
import { type Claim, claimOfFile } from "./receipt.ts";
import { counted, date, number, sentence, size } from "./words.ts";

let fileUrl: string | undefined;

function show(tone: string, ...children: HTMLElement[]): void {
  if (fileUrl) URL.revokeObjectURL(fileUrl);
  fileUrl = undefined;
  part("verdict").dataset.tone = tone;
  part("verdict").replaceChildren(...children);
}

const quiet = (text: string) => html("p", { class: "quiet" }, text);

export const showInvitation = (): void =>
  show(
    "waiting",
    quiet(
      "Every block is a leaf of the range above, and each signed header commits to the peaks of the blocks before it. " +
        "Pick a block or paste a note ID: the gateway sends a small proof file, and your browser checks every hash " +
        "and signature in it.",
    ),
  );

export const showWaiting = (): void => show("waiting", html("h3", {}, "Checking…"));

export function showFailure(error: unknown): void {
  const title = error instanceof FalseProof ? "The proof does not verify." : "No proof.";
  show("bad", html("h3", {}, title), html("p", {}, sentence(error)));
}

export function showProof(proof: Proof): void {
  const { proven, blockNum, bytes, isOwnGenesis, isOwnFile } = proof;
  const { anchor, signers, handovers } = proven;
  const { title, claim, facts } = (isOwnFile && claimOfFile(proven)) || claimOf(proof);
  const signedBy = signers.length === 1 ? "its validator" : `all ${signers.length} of its validators`;
  const lineage =
    handovers.length === 0
      ? "named in genesis"
      : `traced from genesis through ${counted(handovers.length, "change")} of validators`;
  const trust = isOwnGenesis
    ? "The check started from the genesis that you gave."
    : "The genesis that this check trusts came from this page, so it shows only that the gateway agrees with itself. " +
      "Paste one that you trust to do better.";
  const name = proven.kind === "note" ? `note-${proven.note.id.slice(2, 10)}` : `block-${blockNum}`;
  const file = html("a", { download: `${name}.proof` }, "Save the proof file");
  const rows = [...facts, ["Header", anchor.commitment], ["Genesis", proven.genesis]];

  show(
    "good",
    html("h3", {}, title),
    html(
      "p",
      {},
      `${claim} Header ${number(anchor.blockNum)}, dated ${date(anchor.timestamp)}, is signed by ${signedBy}, ${lineage}.`,
    ),
    html(
      "dl",
      {},
      ...rows.flatMap(([term, value]) => [
        html("dt", { class: "label" }, term),
        html("dd", {}, html("code", {}, value)),
      ]),
    ),
    quiet(`${trust} Retired validators could still sign a fork, and this page's code is the gateway's own.`),
  );
  if (isOwnFile) return;
  part("verdict").append(
    html("p", {}, file, ` (${size(bytes.length)}), which `, html("code", {}, "ridgeline verify"), " checks offline."),
  );
  fileUrl = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  file.setAttribute("href", fileUrl);
}

function claimOf({ proven, blockNum }: Proof): Claim {
  const block = number(blockNum);
  if (proven.kind === "note") {
    const { id, isPublic, sender, tag } = proven.note;
    return {
      title: `Verified: this ${isPublic ? "public" : "private"} note was created in block ${block}.`,
      claim: "The file does not show what the note holds, who can consume it, or whether it has been consumed.",
      facts: [
        ["Note", id],
        ["Sender", sender],
        ["Tag", String(tag)],
        ["Block", proven.block.commitment],
      ],
    };
  }
  if (blockNum === proven.anchor.blockNum) {
    return {
      title: `Verified: the validators signed block ${block}.`,
      claim:
        "It was the tip, so no later header commits to it yet. The file holds its header, and the path of its parent.",
      facts: [],
    };
  }
  return {
    title: `Verified: block ${block} is in the chain.`,
    claim:
      "Your browser hashed the lit path up to its peak, and the peaks into the chain commitment of a signed header.",
    facts: [["Block", proven.blocks[0].commitment]],
  };
}
