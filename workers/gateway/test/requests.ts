// Requests for the transport's tests, in Node and in workerd.
import { create, type DescMethod, type MessageInitShape, toBinary, toJsonString } from "@bufbuild/protobuf";
import { accountIdMessage, Forge, fungible, publicAccount, wordMessage } from "#forge";
import { FrameReader, frame, parseTrailers } from "#protocol/grpc-web";
import { NodeService } from "#protocol/messages";

export const SERVICE = `/${NodeService.typeName}`;
export const GRPC_WEB = "application/grpc-web+proto";
export const TAG = 271_828_182;
export const alice = publicAccount("alice");

export const utf8 = (text: string) => new TextEncoder().encode(text);

/** Blocks 0 to 5. Block 1 has an account with a vault and a map, and two notes; block 2 spends one. */
export function smallChain(): Forge {
  const chain = new Forge();
  const state = { vault: [fungible(publicAccount("faucet"), 5)], slots: { "demo::map": { map: [[1, 2] as const] } } };
  const { notes } = chain.block({ transactions: [{ account: alice, ...state, notes: [{ tag: TAG }, { tag: TAG }] }] });
  chain.block({ transactions: [{ account: alice, consume: [notes[0]] }] });
  chain.empty(3);
  return chain;
}

export interface Sample {
  method: DescMethod;
  binary: Uint8Array<ArrayBuffer>;
  json: string;
}

export function sample<Method extends DescMethod>(method: Method, init: MessageInitShape<Method["input"]>): Sample {
  const message = create(method.input, init);
  return { method, binary: toBinary(method.input, message), json: toJsonString(method.input, message) };
}

/** A request with an answer on `smallChain`, for each of the unary reads. */
export function sampleReads(chain: Forge): Sample[] {
  const { method } = NodeService;
  const [note] = chain.blocks[1].notes;
  const blockRange = { blockFrom: 0, blockTo: 4 };
  const accountId = accountIdMessage(alice);
  return [
    sample(method.status, {}),
    sample(method.getLimits, {}),
    sample(method.getBlockHeaderByNumber, { blockNum: 1, includeMmrProof: true }),
    sample(method.getBlockByNumber, { blockNum: 1 }),
    sample(method.syncChainMmr, { currentClientBlockHeight: 1 }),
    sample(method.syncNotes, { blockRange, noteTags: [TAG] }),
    sample(method.syncNullifiers, {
      blockRange,
      prefixLen: 16,
      nullifiers: [note.nullifier[31] * 256 + note.nullifier[30]],
    }),
    sample(method.syncTransactions, { blockRange, accountIds: [accountId] }),
    sample(method.syncAccountVault, { blockRange, accountId }),
    sample(method.syncAccountStorageMaps, { blockRange, accountId }),
    sample(method.getNotesById, { noteIds: [{ id: wordMessage(note.id) }] }),
    sample(method.getNoteScriptByRoot, { root: wordMessage(note.scriptRoot) }),
    sample(method.getAccount, { accountId, details: { storageRequest: { case: "allStorageMaps", value: true } } }),
  ];
}

export function post(type: string, body: BodyInit, headers: Record<string, string> = {}): RequestInit {
  return { method: "POST", headers: { "content-type": type, ...headers }, body };
}

export const grpcWeb = (message: Uint8Array, headers?: Record<string, string>) =>
  post(GRPC_WEB, frame(message), headers);

export const getPath = ({ method, json }: Sample): string =>
  `${SERVICE}/${method.name}?encoding=json&message=${encodeURIComponent(json)}`;

/** gRPC's codes in order, by their Connect names. */
const CODES = `ok canceled unknown invalid_argument deadline_exceeded not_found already_exists permission_denied
  resource_exhausted failed_precondition aborted out_of_range unimplemented internal unavailable data_loss
  unauthenticated`.split(/\s+/);

/** How a call ended, in whichever protocol. It throws on a response that none of them allows. */
export async function outcomeOf(response: Response): Promise<{ code: string; message: string }> {
  const grpc = (field: (name: string) => string | null | undefined) => ({
    code: CODES[Number(field("grpc-status") ?? Number.NaN)],
    message: decodeURIComponent(field("grpc-message") ?? ""),
  });
  const ok = { code: "ok", message: "" };
  const type = response.headers.get("content-type") ?? "";
  const bytes = new Uint8Array(await response.arrayBuffer());
  if (response.headers.has("grpc-status")) return grpc((name) => response.headers.get(name));
  if (response.status >= 400) return JSON.parse(new TextDecoder().decode(bytes));
  if (!/grpc-web|connect\+/.test(type)) return ok;
  const last = new FrameReader(2 ** 30).push(type.includes("-text") ? fromPieces(bytes) : bytes).at(-1);
  if (last?.flag === 0x80) return grpc((name) => parseTrailers(last.payload).get(name));
  if (last?.flag === 2) return JSON.parse(new TextDecoder().decode(last.payload)).error ?? ok;
  throw new Error("the response has no last frame");
}

/** Base64 that may have padding after any four characters. */
export function fromPieces(text: Uint8Array): Uint8Array {
  const quads = new TextDecoder().decode(text).match(/.{1,4}/gs) ?? [];
  return Uint8Array.from(quads.map(atob).join(""), (character) => character.charCodeAt(0));
}

export const toBase64 = (bytes: Uint8Array): string =>
  btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
