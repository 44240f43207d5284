import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { create, fromBinary, type MessageInitShape, type MessageShape, toBinary } from "@bufbuild/protobuf";
import { expect } from "vitest";
import { Client, ClientError, type ClientOptions } from "#client";
import type { Fetch } from "#client/internal";
import type { Forge, ForgedNote, ForgedTransaction } from "#forge";
import { startGateway, type TestGateway } from "#local/testing";
import { concat, wordToHex } from "#merkle/bytes";
import { Mmr } from "#merkle/mmr";
import { accountIdToHex } from "#protocol/account";
import { FrameReader, frame, TRAILERS_FLAG } from "#protocol/grpc-web";
import { NodeService, NoteSchema, ProtocolConfigSchema, SignedBlockSchema } from "#protocol/messages";
import type { ChainBlock } from "./chains.ts";

type Methods = typeof NodeService.method;
export type Method = keyof Methods;
export type Input<M extends Method> = MessageShape<Methods[M]["input"]>;
export type Output<M extends Method> = MessageShape<Methods[M]["output"]>;

export const clientOf = ({ url, genesis }: { url: string; genesis: string }, options: Partial<ClientOptions> = {}) =>
  new Client({ url, genesis, maxAge: Number.POSITIVE_INFINITY, ...options });

export async function startForged(chain: Forge, tip?: number): Promise<TestGateway> {
  const folder = mkdtempSync(join(tmpdir(), "ridgeline-client-"));
  try {
    writeFileSync(join(folder, "chain"), chain.file());
    return await startGateway({ chain: join(folder, "chain"), tip });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** The code and the message of the ClientError that a call must fail with. */
export async function failureOf(call: Promise<unknown>): Promise<string> {
  const error = await call.then(
    () => "no error",
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(ClientError);
  return `${error.code}: ${error.message}`;
}

// The transports below speak through protobuf-es, not through the codec under test.

export function requestOf<M extends Method>(method: M, url: string, init: RequestInit): Input<M> | undefined {
  const { name, input } = NodeService.method[method];
  return url.endsWith(`/${name}`) ? (fromBinary(input, (init.body as Uint8Array).slice(5)) as Input<M>) : undefined;
}

export function answer<M extends Method>(method: M, message: MessageInitShape<Methods[M]["output"]>): Response {
  const schema: Methods[Method]["output"] = NodeService.method[method].output;
  const trailers = frame(new TextEncoder().encode("grpc-status: 0\r\n"), TRAILERS_FLAG);
  const body = concat([frame(toBinary(schema, create(schema, message))), trailers]);
  return new Response(body, { headers: { "content-type": "application/grpc-web+proto" } });
}

export function refusal(status: number, headers: Record<string, string> = {}): Response {
  return new Response(null, { headers: { "grpc-status": String(status), "grpc-message": "no%20thanks", ...headers } });
}

export interface Lie<M extends Method> {
  /** Changes the question on its way to the server. */
  request?(request: Input<M>): void;
  answer?(answer: Output<M>, request: Input<M>): unknown;
}

/** A server that lies in one method's answers. */
export function tampering<M extends Method>(method: M, lie: Lie<M>, next: Fetch = fetch): Fetch {
  return async (url, init) => {
    const request = requestOf(method, url, init);
    if (!request) return next(url, init);
    const { input, output }: Methods[Method] = NodeService.method[method];
    const sent = structuredClone(request);
    lie.request?.(sent);
    const response = await next(url, { ...init, body: frame(toBinary(input, sent)) });
    const [first] = new FrameReader(2 ** 30).push(await response.clone().bytes());
    if (first?.flag !== 0) return response;
    const message = fromBinary(output, first.payload) as Output<M>;
    await lie.answer?.(message, request);
    return answer<Method>(method, message);
  };
}

/** A plain node has no downloads. */
export const withoutDownloads: Fetch = async (url, init) =>
  init.method === "POST" ? fetch(url, init) : new Response(null, { status: 400 });

/** A gateway of the first release has scan bundles, but no transactions download. */
export const withoutTransactions: Fetch = async (url, init) =>
  url.includes("/transactions/") ? new Response(null, { status: 404 }) : fetch(url, init);

export interface Sent {
  /** A method's name, or a download's path below the genesis. */
  name: string;
  url: string;
  init: RequestInit;
}

export function recording(next: Fetch = fetch): { fetch: Fetch; sent: Sent[] } {
  const sent: Sent[] = [];
  return {
    sent,
    fetch(url, init) {
      sent.push({ name: url.replace(/^.*(NodeService|0x[0-9a-f]{64})\//, ""), url, init });
      return next(url, init);
    },
  };
}

/** The three calls about headers, for any forged chain: also one that no gateway would follow. */
export function forgedNode(chain: Pick<Forge, "blocks" | "tip" | "genesis">): {
  url: string;
  genesis: string;
  fetch: Fetch;
} {
  const signed = ({ block }: ChainBlock) => fromBinary(SignedBlockSchema, block);
  const words = (list: readonly Uint8Array[]) => list.map((encoded) => ({ encoded }));
  const serve: Fetch = async (url, init) => {
    const { blocks, tip } = chain;
    const mmr = new Mmr(blocks.map(({ commitment }) => commitment));
    const from = requestOf("syncChainMmr", url, init)?.currentClientBlockHeight;
    if (from !== undefined) {
      const updateData = from < tip.blockNum ? words(mmr.delta(from + 1, tip.blockNum).data) : [];
      return answer("syncChainMmr", {
        blockRange: { blockFrom: from, blockTo: tip.blockNum },
        mmrDelta: { forest: BigInt(tip.blockNum), updateData },
        blockHeader: tip.header,
        blockSignatures: signed(tip).signatures,
        protocolConfig: fromBinary(ProtocolConfigSchema, tip.config),
      });
    }
    const header = requestOf("getBlockHeaderByNumber", url, init)?.blockNum;
    if (header !== undefined) {
      const mmrPath = { siblings: words(mmr.open(header)) };
      return answer("getBlockHeaderByNumber", { blockHeader: blocks[header].header, mmrPath, chainLength: mmr.forest });
    }
    const block = requestOf("getBlockByNumber", url, init)?.blockNum;
    return block === undefined
      ? new Response(null, { status: 400 })
      : answer("getBlockByNumber", { block: signed(blocks[block]) });
  };
  return { url: "http://forged.test", genesis: wordToHex(chain.genesis), fetch: serve };
}

/** A gateway that has all of `chain`, made to name an earlier tip. So many tests can each replay one chain's growth. */
export function atTip(chain: Forge, tip: () => number, next: Fetch = fetch): Fetch {
  return (url, init) => {
    if (!url.endsWith("/SyncChainMmr")) return next(url, init);
    const blocks = chain.blocks.slice(0, tip() + 1);
    return forgedNode({ blocks, tip: blocks[tip()], genesis: chain.genesis }).fetch(url, init);
  };
}

/** A public note as `track` takes it. */
export function encodedNote({ output }: ForgedNote): Uint8Array {
  return toBinary(NoteSchema, must(output.note.case === "public" ? output.note.value.note : undefined));
}

/** A transaction as `track` takes it. */
export function pendingOf({ id, account, initial, final }: ForgedTransaction, expiresAt = 99) {
  const states = { initial: wordToHex(initial), final: wordToHex(final) };
  return { id: wordToHex(id), account: accountIdToHex(account), ...states, expiresAt };
}

/** A result without what it rests on, to compare what two ways of syncing have found. */
export function withoutBases<T>(result: T): T {
  if (Array.isArray(result)) return result.map(withoutBases) as T;
  if (result?.constructor !== Object) return result;
  const kept = Object.entries(result).filter(
    ([key]) => !["basis", "spendBasis", "unspentIn", "unproven"].includes(key),
  );
  return Object.fromEntries(kept.map(([key, value]) => [key, withoutBases(value)])) as T;
}

export function must<T>(value: T | undefined): T {
  if (value === undefined) throw new Error("the test expected a value here");
  return value;
}
