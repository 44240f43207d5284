// A verified proof in plain words. They claim what the file binds, and say where that ends.
import type { Proven, ProvenBlock, ProvenHeader, ProvenPayment } from "#protocol/downloads";
import { describeReceipt, type NoteReceipt } from "#standards/words";

/** A longer range shows only its ends. */
const MAX_SHOWN_BLOCKS = 8;

export function describeProof(proven: Proven): string {
  const { genesis, anchor, signers, handovers } = proven;
  const changes =
    handovers.length === 0
      ? "named in genesis"
      : `traced from genesis through the ${plural(handovers.length, "change", "changes")} at ${blocksNamed(handovers)}`;
  const signedBy = plural(signers.length, "its validator", `all ${signers.length} of its validators`);
  return [
    ...(proven.kind === "note" ? describeNote(proven) : describeBlocks(proven)),
    "",
    `This rests on the header of block ${anchor.blockNum}, dated ${dateOf(anchor)}.`,
    `It is signed by ${signedBy}, ${changes}.`,
    ...table([
      ["header", anchor.commitment],
      ["genesis", genesis],
    ]),
    "Validators who have retired could still sign a fork. To rule that out, compare this header with one you trust.",
  ].join("\n");
}

function describePayment(proven: NoteReceipt, payment: ProvenPayment): string[] {
  const { note, block } = proven;
  const { claim, doubt, facts, limits } = describeReceipt(payment, proven);
  return [
    `Proven: ${claim} in block ${block.blockNum}, dated ${dateOf(block)}.`,
    ...(doubt ? [`Not proven: ${doubt}.`] : []),
    ...table([
      ...facts.flatMap(([name, lines]) => lines.map((line, i): Row => [i === 0 ? name : "", line])),
      ["note", `${note.id}, ${note.isPublic ? "public" : "private"}`],
    ]),
    ...limits,
  ];
}

function describeNote(proven: NoteReceipt): string[] {
  const { note, block, payment } = proven;
  if (payment) return describePayment(proven, payment);
  return [
    `Proven: this ${note.isPublic ? "public" : "private"} note was created in block ${block.blockNum}, dated ${dateOf(block)}.`,
    ...table([
      ["ID", note.id],
      ["sender", note.sender],
      ["tag", String(note.tag)],
      ["details", note.detailsCommitment],
      ["block", block.commitment],
    ]),
    "The receipt does not show what the note holds, who can consume it, or whether it has been consumed.",
  ];
}

function describeBlocks(proven: Exclude<Proven, { kind: "note" }>): string[] {
  const { blocks } = proven;
  const rows = (shown: ProvenBlock[]) => table(shown.map(({ blockNum, commitment }) => [`${blockNum}`, commitment]));
  const isLongRange = proven.kind === "range" && blocks.length > 1;
  const named = isLongRange
    ? `blocks ${proven.from} to ${proven.to}`
    : blocksNamed(blocks.map(({ blockNum }) => blockNum));
  const claim = plural(
    blocks.length,
    "is in the chain, with this commitment",
    "are in the chain, with these commitments",
  );
  const opening = `Proven: ${named} ${claim}.`;
  if (!isLongRange || blocks.length <= MAX_SHOWN_BLOCKS) return [opening, ...rows(blocks)];
  const [first, last] = rows([blocks[0], blocks[blocks.length - 1]]);
  return [opening, first, `  … and ${blocks.length - 2} more, which --json lists`, last];
}

type Row = [name: string, value: string];

function table(rows: Row[]): string[] {
  const width = Math.max(...rows.map(([name]) => name.length));
  return rows.map(([name, value]) => `  ${name.padEnd(width)}  ${value}`);
}

const plural = (count: number, one: string, many: string): string => (count === 1 ? one : many);

const blocksNamed = (numbers: number[]): string =>
  `${plural(numbers.length, "block", "blocks")} ${new Intl.ListFormat("en-GB").format(numbers.map(String))}`;

const dateOf = ({ timestamp }: ProvenHeader): string =>
  `${new Date(timestamp * 1000).toISOString().slice(0, 19).replace("T", " ")} UTC`;
