// The four calls of a wallet's poll, answered from pushed blocks with the bytes that the node would send. Whatever is
// in doubt gets no answer here and goes to the gateway: a gap, a match, a request that the node would refuse, and any
// encoding but the plain one. Field numbers are those of rpc.proto.

import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { MODULUS, type Word } from "#merkle/bytes";
import { merge } from "#merkle/hash";
import { deltaNodes } from "#merkle/mmr";
import { checkAccountId } from "#protocol/account";
import { accountFingerprint, type DigestList, LIVE_SIGNATURE_BYTES, type LiveBlock } from "#protocol/live";
import { RPC_LIMITS } from "#protocol/wire";
import type { RecentBlocks } from "./recent-blocks.ts";

const FINALITY_PROVEN = 2;
const PREFIX_BITS = 16;

/** The response message for a request message of the method with this name, if the blocks are enough to know it. */
export function answerFrom(recent: RecentBlocks, method: string, request: Uint8Array): Uint8Array | undefined {
  try {
    const fields = new Fields(request);
    const answer = method === "SyncChainMmr" ? chainAnswer(recent, fields) : emptyPage(recent, method, fields);
    return fields.end(answer);
  } catch {
    return undefined;
  }
}

function chainAnswer(recent: RecentBlocks, request: Fields): Uint8Array | undefined {
  const from = request.fixed32(1);
  const finality = request.uint32(2);
  const to = finality === FINALITY_PROVEN ? recent.provenTip : recent.tip;
  const blocks = recent.range(Math.min(from + 1, to), to);
  // A client at genesis is due the protocol config, which the feed carries only when it changes.
  if (!blocks || from === 0 || from > to || finality > FINALITY_PROVEN) return undefined;
  const configs = from < to ? blocks.filter(({ config }) => config.length > 0) : [];
  // A second change may have restored the client's config, which the node would then leave out.
  if (configs.length > 1) return undefined;

  const { header, signatures } = blocks[blocks.length - 1];
  const answer = twoNumbers(from, to);
  open(answer, 2).tag(1, WireType.Varint).uint32(to);
  for (const { height, index } of deltaNodes(Math.min(from + 1, to), to)) {
    const first = index * 2 ** height - from - 1;
    wrapped(answer, 2, subtreeRoot(blocks.slice(first, first + 2 ** height)));
  }
  open(answer.join(), 3).raw(header).join();
  for (let at = 0; at < signatures.length; at += LIVE_SIGNATURE_BYTES) {
    wrapped(answer, 4, signatures.subarray(at, at + LIVE_SIGNATURE_BYTES));
  }
  for (const { config } of configs) open(answer, 5).raw(config).join();
  return answer.finish();
}

/** The MMR's node over these blocks, which are a power of two in number. */
function subtreeRoot(blocks: readonly LiveBlock[]): Word {
  const half = blocks.length / 2;
  return half < 1 ? blocks[0].commitment : merge(subtreeRoot(blocks.slice(0, half)), subtreeRoot(blocks.slice(half)));
}

function emptyPage(recent: RecentBlocks, method: string, request: Fields): Uint8Array | undefined {
  const range = request.nested(1);
  const [from, to] = range.end([range.fixed32(1), range.fixed32(2)]);
  const isQuiet = (list: DigestList, keys: number[], limit: number) =>
    from > 0 && keys.length <= limit && recent.isQuiet(from, to, list, keys);
  let isEmpty = false;
  if (method === "SyncNotes") {
    isEmpty = isQuiet("tags", request.packed(2, "fixed32"), RPC_LIMITS.SyncNotes.note_tag);
  } else if (method === "SyncNullifiers" && request.uint32(2) === PREFIX_BITS) {
    const prefixes = request.packed(3, "uint32");
    const fit = prefixes.every((prefix) => prefix < 2 ** PREFIX_BITS);
    isEmpty = fit && isQuiet("nullifiers", prefixes, RPC_LIMITS.SyncNullifiers.nullifier_prefix);
  } else if (method === "SyncTransactions") {
    const accounts: number[] = [];
    while (request.hasMore) accounts.push(readFingerprint(request.nested(2)));
    isEmpty = isQuiet("accounts", accounts, RPC_LIMITS.SyncTransactions.account_id);
  }
  return isEmpty ? twoNumbers(recent.tip, to).finish() : undefined;
}

/** Throws for an AccountId message that the node would refuse. */
function readFingerprint(message: Fields): number {
  const id = message.end(message.nested(1));
  const [suffix, prefix] = id.end([id.nested(1), id.nested(2)]).map((felt) => felt.end(felt.fixed64(1)));
  if (prefix >= MODULUS) throw new RangeError();
  return accountFingerprint(checkAccountId({ prefix, suffix }, "account_ids"));
}

/** Starts a message field, which `join` ends. */
const open = (writer: BinaryWriter, number: number) => writer.tag(number, WireType.LengthDelimited).fork();

/** A Word or a Signature: a message whose one field holds the bytes. */
const wrapped = (writer: BinaryWriter, number: number, bytes: Uint8Array) =>
  open(writer, number).tag(1, WireType.LengthDelimited).bytes(bytes).join();

/** A BlockRange or a PaginationInfo, which is how every answer here starts. Neither number may be zero. */
const twoNumbers = (first: number, second: number) =>
  open(new BinaryWriter(), 1).tag(1, WireType.Bit32).fixed32(first).tag(2, WireType.Bit32).fixed32(second).join();

/** Reads a message whose fields come once each and in order, as every encoder writes them. An absent one is zero. */
class Fields {
  readonly #bytes: Uint8Array;
  readonly #reader: BinaryReader;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
    this.#reader = new BinaryReader(bytes);
  }

  get hasMore(): boolean {
    return this.#reader.pos < this.#bytes.length;
  }

  uint32(number: number): number {
    return this.#take(number, WireType.Varint)?.uint32() ?? 0;
  }

  fixed32(number: number): number {
    return this.#take(number, WireType.Bit32)?.fixed32() ?? 0;
  }

  fixed64(number: number): bigint {
    return BigInt(this.#take(number, WireType.Bit64)?.fixed64() ?? 0);
  }

  packed(number: number, type: "uint32" | "fixed32"): number[] {
    const values: number[] = [];
    if (!this.hasMore) return values;
    for (const list = this.nested(number); list.hasMore; ) values.push(list.#reader[type]());
    return values;
  }

  /** Throws if it is absent. */
  nested(number: number): Fields {
    const reader = this.#take(number, WireType.LengthDelimited);
    if (!reader) throw new RangeError();
    return new Fields(reader.bytes());
  }

  /** Passes on what was read, and throws unless that was all. */
  end<T>(value: T): T {
    if (this.#reader.pos !== this.#bytes.length) throw new RangeError();
    return value;
  }

  /** The reader, past the field's tag, if that field is next. */
  #take(number: number, type: WireType): BinaryReader | undefined {
    if (this.#bytes[this.#reader.pos] !== 8 * number + type) return undefined;
    this.#reader.pos++;
    return this.#reader;
  }
}
