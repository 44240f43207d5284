// A note transport behind a `fetch`, which a test can fill, reset and make lie. It checks nothing that it is given.
import { readFileSync } from "node:fs";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import type { Fetch } from "#client";
import { concat } from "#merkle/bytes";
import { frame, TRAILERS_FLAG } from "#protocol/grpc-web";
import {
  FetchedNoteSchema,
  type FetchNotesRequest,
  FetchNotesRequestSchema,
  type FetchNotesResponse,
  FetchNotesResponseSchema,
  type SendNoteWithProofRequest,
  SendNoteWithProofRequestSchema,
  type TransportNote,
} from "#protocol/messages";
import { refusal } from "./client.ts";

/** The real chain of test/fixtures/payments. Each note is named by its amount. */
export const PAYMENTS = {
  chain: new URL("../fixtures/payments/chain.gz", import.meta.url),
  genesis: "0x98aa141b1f03dab48b7e73e8e5653f5c9b0d6f0d380e0921fbfe8d518d7ffd80",
  payee: "0x44b95e052a397a4161ca6acdbeec86",
  payer: "0x7883b232204a0fd1319c4b4924a785",
  fee: "0x2ebb334401ce525124af185ba25132",
  /** The request with which Miden's client posted a private note. */
  sent: (amount: number) => readFileSync(new URL(`../fixtures/payments/${amount}.send`, import.meta.url)),
};

export const grpcWebAnswer = (message: Uint8Array): Response =>
  new Response(concat([frame(message), frame(new TextEncoder().encode("grpc-status: 0\r\n"), TRAILERS_FLAG)]), {
    headers: { "content-type": "application/grpc-web+proto" },
  });

export class MockTransport {
  notes: FetchNotesResponse["notes"] = [];
  nonce = 1n;
  pageSize = 500;
  asked: { url: string; headers: Headers; request: FetchNotesRequest }[] = [];
  posted: Uint8Array[] = [];
  /** Changes an answer, or returns another response in its place. */
  lie: ((answer: FetchNotesResponse) => unknown) | undefined;

  add({ header, details }: Pick<TransportNote, "header" | "details">, blockNum = 0): this {
    this.notes.push(create(FetchedNoteSchema, { header, details, committedInBlock: { blockNum } }));
    return this;
  }

  post(...requests: Uint8Array[]): this {
    for (const bytes of requests) {
      const { note, inclusionProof }: SendNoteWithProofRequest = fromBinary(SendNoteWithProofRequestSchema, bytes);
      this.add(note ?? {}, inclusionProof?.blockNum?.blockNum);
    }
    return this;
  }

  /** Answers the transport's calls at any URL, and passes all else on. */
  before(next: Fetch = fetch): Fetch {
    return async (url, init) => {
      if (!url.includes("NoteTransportService")) return next(url, init);
      const body = (init.body as Uint8Array).slice(5);
      if (url.endsWith("/SendNoteWithProof")) {
        this.post(body).posted.push(body);
        return grpcWebAnswer(new Uint8Array());
      }
      const request = fromBinary(FetchNotesRequestSchema, body);
      this.asked.push({ url, headers: new Headers(init.headers), request });
      const { tags, cursor: { nonce = this.nonce, sequence = 0n } = {} } = request;
      if (nonce !== this.nonce) return refusal(9);
      if (tags.length > 128 || sequence > this.notes.length) return refusal(3);
      const matches = [...this.notes.entries()].filter(
        ([i, { header }]) => i >= sequence && tags.includes(header?.metadata?.tag ?? 0),
      );
      const page = matches.slice(0, this.pageSize);
      const answer = create(FetchNotesResponseSchema, {
        notes: structuredClone(page.map(([, note]) => note)),
        cursor: { nonce, sequence: page.length > 0 ? BigInt(page[page.length - 1][0] + 1) : sequence },
        syncTo: { nonce, sequence: BigInt(this.notes.length) },
        hasMore: matches.length > page.length,
      });
      const other = await this.lie?.(answer);
      return other instanceof Response ? other : grpcWebAnswer(toBinary(FetchNotesResponseSchema, answer));
    };
  }
}
