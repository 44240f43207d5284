// From a subject to a verified answer. The gateway's JSON only says where to look. No DOM.
import { ClientError, typed } from "#client/internal";
import type { Note, Transaction } from "../src/lookups/shapes.ts";
import type { ChainStatus } from "../src/monitoring/status-body.ts";
import { accountAnswer } from "./account.ts";
import type { Answer } from "./answer.ts";
import { blockAnswer, rangeAnswer } from "./blocks.ts";
import { getJson, Refused } from "./gateway.ts";
import { noteAnswer } from "./note.ts";
import { Prover } from "./prove.ts";
import type { Subject } from "./subject.ts";
import { transactionAnswer } from "./transaction.ts";
import { date, number, sentence } from "./words.ts";

const isRefused = (error: unknown, status: number) => error instanceof Refused && error.status === status;

export async function lookUp(subject: Subject, chain: ChainStatus, trusted = chain.genesis): Promise<Answer> {
  const { genesis, blockNum: tip } = chain;
  if (trusted !== genesis) {
    const sentences = [`Its genesis is ${genesis}, which is not the one that you gave. Nothing was looked up.`];
    return { tone: "bad", title: ["This gateway serves another chain."], sentences };
  }
  if (subject.kind === "block" || subject.kind === "range") {
    const last = subject.kind === "block" ? subject.blockNum : subject.to;
    if (last > tip) throw new Error(`block ${number(last)} is past the tip, which is ${number(tip)}`);
    const prover = new Prover(genesis, tip);
    return subject.kind === "block" ? blockAnswer(prover, last) : rangeAnswer(prover, subject.from, last);
  }
  const { kind, id } = subject;
  if (kind === "account") return accountAnswer(new Prover(genesis, tip), id);

  const [note, transaction] = await Promise.allSettled([
    getJson<Note>(`/v1/notes/${id}`),
    getJson<Transaction>(`/v1/transactions/${id}`),
  ]);
  // The gateway may have got further since the page last heard from it.
  const reaching = (...blocks: number[]) => new Prover(genesis, Math.max(tip, ...blocks));
  if (note.status === "fulfilled") {
    const { blockNum, consumed } = note.value;
    return noteAnswer(reaching(blockNum, consumed?.blockNum ?? 0), id, note.value);
  }
  if (transaction.status === "fulfilled") {
    const { blockNum, consumed } = transaction.value;
    const consumedIds = consumed.flatMap((note) => note.id ?? []);
    return transactionAnswer(reaching(blockNum), id, blockNum, consumedIds);
  }
  if (isRefused(note.reason, 503)) {
    // The index of spends may be unfilled. A note's own proof needs none.
    const prover = reaching();
    const proof = await prover.note(id).catch(() => {});
    if (proof) return noteAnswer(prover, id, { blockNum: proof.proven.block.blockNum });
  }
  const failed = [note, transaction].find(({ reason }) => !isRefused(reason, 404));
  if (failed) throw failed.reason;
  return {
    tone: "waiting",
    title: [`No transaction or note has this ID, as of block ${number(tip)}.`],
    sentences: [
      "That does not mean that a payment is lost. A transaction and its notes appear once a block includes them, which " +
        "usually takes seconds. If none ever does, nothing has moved, and the sender still has the assets.",
      `The gateway's newest block is dated ${date(chain.recent[0].timestamp)}. Check that the wallet uses this network, ` +
        "and try again in a minute. A miss is the gateway's word: nothing proves it.",
    ],
  };
}

export function failureAnswer(error: unknown): Answer {
  const known = typed(error);
  if (known instanceof ClientError && known.code === "invalid-answer") {
    const sentences = [sentence(known), "Nothing of it is shown. Ask another gateway."];
    return { tone: "bad", title: ["The gateway's answer does not verify."], sentences };
  }
  if (isRefused(known, 503)) {
    const sentences = [sentence(known), "What you asked for may well be on the chain. Try again later."];
    return { tone: "waiting", title: ["The gateway cannot tell yet."], sentences };
  }
  return { tone: "bad", title: ["That could not be looked up."], sentences: [sentence(known)] };
}
