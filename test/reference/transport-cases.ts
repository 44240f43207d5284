// Seeded requests for a note transport, good and faulty, and the way to put them to one. They run in order: what is
// fetched depends on what was posted before.
import { createHash } from "node:crypto";
import { clone, create, fromBinary, toBinary } from "@bufbuild/protobuf";
import {
  Forge,
  type ForgedBlock,
  fungible,
  nonFungible,
  noteScript,
  p2id,
  p2ide,
  privateAccount,
  publicAccount,
} from "#forge";
import { frame, methodPath, readStatus } from "#protocol/grpc-web";
import { MastForestSchema, NoteTransportService, type SendNoteWithProofRequest } from "#protocol/messages";
import { required, sparsePathMessage } from "#protocol/wire";
import { callGrpcWeb } from "#system";
import { Dice, times } from "./dice.ts";

const { fetchNotes, sendNoteWithProof } = NoteTransportService.method;

/** Each transport draws a nonce of its own, so a request is made for it. */
interface Case {
  name: string;
  method: typeof fetchNotes | typeof sendNoteWithProof;
  request(nonce: bigint): Uint8Array;
}

export interface Outcome {
  name: string;
  code: number;
  text: string;
  /** For a page: its size, its bounds, and a digest of its bytes, with the transport's nonce set to 1. */
  page: string;
}

const [MANY, LARGE, FEW] = [1, 2, 3];
const [payer, payee] = [privateAccount("payer"), privateAccount("payee")];
const [eur, usd] = [publicAccount("eur"), publicAccount("usd")];

/** Block 1 has notes of every shape, block 2 more than a page of small ones, and block 3 more than a page of large ones. */
export function transportChain(): Forge {
  const chain = new Forge({ seed: 25 });
  const shapes = [
    p2id(payee, fungible(eur, 5)),
    p2id(payee, fungible(usd, 7), fungible(eur, 5)),
    p2ide(payee, payer, [900, 3], fungible(eur, 5)),
    { tag: FEW },
    { tag: FEW, assets: [nonFungible(usd, 1)], storage: times(1024, (i) => i) },
    { tag: FEW, attachments: [{ scheme: 7, words: [1, 2] }] },
    { tag: 0 },
    { tag: 2 ** 32 - 1 },
  ];
  const blocks = [shapes, times(520, () => ({ tag: MANY })), times(15, () => ({ tag: LARGE, scriptPadding: 240_000 }))];
  for (const notes of blocks) {
    chain.block({ transactions: [{ account: payer, notes: notes.map((note) => ({ ...note, public: false })) }] });
  }
  chain.block({ transactions: [{ account: payer, notes: [{ tag: FEW }] }] });
  return chain;
}

const postsOf = ({ blockNum, notes }: ForgedBlock): SendNoteWithProofRequest[] =>
  notes.map(({ id, header, details, index, path }) =>
    create(sendNoteWithProof.input, {
      note: { header, details },
      inclusionProof: {
        noteId: { id: { encoded: id } },
        blockNum: { blockNum },
        noteIndexInBlock: index,
        inclusionPath: sparsePathMessage(path),
      },
    }),
  );

/** Each changes a good request, given another that is also good. */
const FAULTS: Record<string, (post: Parts, other: Parts) => unknown> = {
  "no note": ({ whole }) => delete whole.note,
  "no header": ({ note }) => delete note.header,
  "no metadata": ({ note }) => delete note.header?.metadata,
  "no details": ({ note }) => delete note.details,
  "no proof": ({ whole }) => delete whole.inclusionProof,
  "no block": ({ proof }) => delete proof.blockNum,
  "no path": ({ proof }) => delete proof.inclusionPath,
  "no ID": ({ proof }) => delete proof.noteId,
  "other details": ({ note }, other) => Object.assign(note, { details: other.note.details }),
  "another proof": ({ whole }, other) => Object.assign(whole, { inclusionProof: other.proof }),
  "another path": ({ proof }, other) => Object.assign(proof, { inclusionPath: other.proof.inclusionPath }),
  "another index": ({ proof }) => proof.noteIndexInBlock++,
  "an index past the tree": ({ proof }) => Object.assign(proof, { noteIndexInBlock: 2 ** 16 }),
  "another block": ({ proof }) => Object.assign(required(proof.blockNum, "block"), { blockNum: 2 }),
  "a future block": ({ proof }) => Object.assign(required(proof.blockNum, "block"), { blockNum: 5 }),
  "a short path": ({ proof }) => proof.inclusionPath?.siblings.pop(),
  "a long path": ({ proof }) => proof.inclusionPath?.siblings.push(proof.inclusionPath.siblings[0]),
  "a later version": ({ note }) => Object.assign(required(note.header?.metadata, "metadata"), { version: 9 }),
};

type Parts = ReturnType<typeof partsOf>;

function partsOf(post: SendNoteWithProofRequest) {
  const whole = clone(sendNoteWithProof.input, post);
  return { whole, note: required(whole.note, "note"), proof: required(whole.inclusionProof, "proof") };
}

export function transportCases(chain: Forge, seed: number): Case[] {
  const dice = new Dice(seed);
  const [shapes, many, large, shown] = chain.blocks.slice(1).map(postsOf);
  const encoded = (post: SendNoteWithProofRequest) => toBinary(sendNoteWithProof.input, post);
  const send = (name: string, bytes: Uint8Array): Case => ({ name, method: sendNoteWithProof, request: () => bytes });
  const faulty = (name: string): Case => {
    const at = dice.below(shapes.length - 1);
    const [post, other] = [partsOf(shapes[at]), partsOf(shapes[at + 1])];
    FAULTS[name](post, other);
    return send(`post with ${name}`, encoded(post.whole));
  };
  const damaged = (): Case => {
    const bytes = encoded(dice.pick(shapes.slice(0, 4)));
    const at = dice.below(bytes.length);
    return dice.below(8) === 0
      ? send(`post cut at byte ${at}`, bytes.subarray(0, at))
      : send(`post damaged at byte ${at}`, bytes.with(at, bytes[at] ^ (1 << dice.below(8))));
  };

  type Bound = { sequence: bigint; isStale?: boolean } | undefined;
  const fetch = (tags: number[], cursor?: Bound, syncTo?: Bound): Case => ({
    name: `fetch ${tags.length > 4 ? `${tags.length} tags` : `[${tags}]`} ${[cursor, syncTo]
      .map((bound) => (bound ? `${bound.isStale ? "stale " : ""}${bound.sequence}` : "-"))
      .join(" to ")}`,
    method: fetchNotes,
    request(nonce) {
      const of = (bound: Bound) => bound && { nonce: bound.isStale ? nonce ^ 1n : nonce, sequence: bound.sequence };
      return toBinary(fetchNotes.input, create(fetchNotes.input, { tags, cursor: of(cursor), syncTo: of(syncTo) }));
    },
  });
  const tags = [MANY, FEW, 4, ...shapes.map(({ note }) => note?.header?.metadata?.tag ?? 0)];
  const anyFetch = (held: number): Case => {
    const bound = (): Bound => {
      const sequence = dice.pick([0, held, held + 1, 2 ** 63, ...times(6, () => dice.below(held + 1))]);
      return dice.below(3) === 0 ? undefined : { sequence: BigInt(sequence), isStale: dice.below(10) === 0 };
    };
    return fetch(dice.some(tags, 3), bound(), bound());
  };

  // Padding is no part of a script's root, so the note keeps its ID.
  const padded = partsOf(large[0]);
  required(padded.note.details?.recipient?.script, "script").mast = create(
    MastForestSchema,
    noteScript(0, 520_000).message.mast,
  );

  const all = [...shapes, ...many, ...large];
  const good = (post: SendNoteWithProofRequest) => send(`post note ${all.indexOf(post)}`, encoded(post));
  return [
    ...times(10, () => anyFetch(0)),
    // Before the good ones, so that a faulty note that was kept would show.
    ...Object.keys(FAULTS).flatMap((name) => times(2, () => faulty(name))),
    send("post a public note", encoded(shown[0])),
    send("post a note that is too large", encoded(padded.whole)),
    fetch([...tags, LARGE]),
    ...shapes.map(good),
    ...times(300, damaged),
    ...times(40, () => anyFetch(shapes.length)),
    ...[...many, ...large, ...dice.some(all, 5)].map(good),
    ...[0, 1, 127, 128, 129].map((count) => fetch(times(count, (i) => i + FEW))),
    fetch(times(129, () => FEW)),
    ...[0, 27, 28, 29].map((after) => fetch([MANY], { sequence: BigInt(after) })),
    ...[0, 529, 530, 531].map((after) => fetch([LARGE], { sequence: BigInt(after) })),
    ...times(100, () => anyFetch(all.length)),
    { name: "fetch with bytes that are no message", method: fetchNotes, request: () => Uint8Array.of(10, 9) },
  ];
}

async function call(url: string, method: Case["method"], request: Uint8Array) {
  const { headers, body } = await callGrpcWeb(
    url + methodPath(method),
    frame(request),
    {},
    AbortSignal.timeout(60_000),
  );
  let message: Uint8Array | undefined;
  for (let next = await body.next(); ; next = await body.next()) {
    if (!next.done) message = next.value;
    else return { message, ...required(readStatus(new Map(Object.entries({ ...headers, ...next.value }))), "status") };
  }
}

/** Puts the cases to the empty transport at `url`, over gRPC-Web. */
export async function outcomesAt(url: string, cases: readonly Case[]): Promise<Outcome[]> {
  const first = await call(url, fetchNotes, new Uint8Array());
  const { nonce } = required(fromBinary(fetchNotes.output, required(first.message, first.text)).syncTo, "sync_to");
  const outcomes: Outcome[] = [];
  for (const { name, method, request } of cases) {
    const { code, text, message } = await call(url, method, request(nonce));
    outcomes.push({ name, code, text, page: method === fetchNotes && message ? describePage(message, nonce) : "" });
  }
  return outcomes;
}

function describePage(message: Uint8Array, nonce: bigint): string {
  const page = fromBinary(fetchNotes.output, message);
  const bounds = [required(page.cursor, "cursor"), required(page.syncTo, "sync_to")];
  for (const bound of bounds) bound.nonce = BigInt(bound.nonce === nonce);
  const digest = createHash("sha256").update(toBinary(fetchNotes.output, page)).digest("hex").slice(0, 16);
  return `${page.notes.length} notes to ${bounds[0].sequence} of ${bounds[1].sequence}${page.hasMore ? " and more" : ""} ${digest}`;
}

/** As test/fixtures/conformance/transport.txt has it. The words of a refusal are left out, since a decoder's are its own. */
export const lineOf = ({ name, code, page }: Outcome): string => `${name}: ${code} ${page}`.trim();
