// The four calls of a wallet's poll, answered from pushed blocks with the bytes that the node would send. Whatever is
// in doubt gets no answer here and goes to the gateway: a gap, a match, a request that the node would refuse, and any
// encoding but the plain one. Field numbers are those of rpc.proto.

import { concat, MODULUS, type Word } from "#merkle/bytes";
import { merge } from "#merkle/hash";
import { deltaNodes } from "#merkle/mmr";
import { checkAccountId } from "#protocol/account";
import { accountFingerprint, type DigestList, LIVE_SIGNATURE_BYTES, type LiveBlock } from "#protocol/live";
import { FIXED32, FIXED64, field, LENGTH_DELIMITED, nested, RPC_LIMITS, VARINT } from "#protocol/wire";
import { type Field, fieldsOf, unpack } from "./fields.ts";
import type { RecentBlocks } from "./recent-blocks.ts";

const FINALITY_PROVEN = 2;
const PREFIX_BITS = 16;

/** The response message for a request message of the method with this name, if the blocks are enough to know it. */
export function answerFrom(recent: RecentBlocks, method: string, request: Uint8Array): Uint8Array | undefined {
  try {
    if (method === "SyncChainMmr") return chainAnswer(recent, request);
    if (method === "SyncNotes") {
      const [range, tags] = fieldsOf(request, [LENGTH_DELIMITED, LENGTH_DELIMITED]);
      return emptyPage(recent, range, "tags", unpack(tags, FIXED32), RPC_LIMITS.SyncNotes.note_tag);
    }
    if (method === "SyncTransactions") {
      const [range, ...ids] = fieldsOf(request, [LENGTH_DELIMITED, LENGTH_DELIMITED], true);
      return emptyPage(recent, range, "accounts", ids.map(fingerprintOf), RPC_LIMITS.SyncTransactions.account_id);
    }
    if (method === "SyncNullifiers") {
      const [range, bits, packed] = fieldsOf(request, [LENGTH_DELIMITED, VARINT, LENGTH_DELIMITED]);
      const prefixes = unpack(packed, VARINT);
      if (Number(bits) !== PREFIX_BITS || prefixes.some((prefix) => prefix >= 2 ** PREFIX_BITS)) return undefined;
      return emptyPage(recent, range, "nullifiers", prefixes, RPC_LIMITS.SyncNullifiers.nullifier_prefix);
    }
  } catch {
    // The request is not a plain one, and the gateway will say what is wrong with it.
  }
  return undefined;
}

function chainAnswer(recent: RecentBlocks, request: Uint8Array): Uint8Array | undefined {
  const [from = 0, finality = 0] = fieldsOf(request, [FIXED32, VARINT]).map(Number);
  const to = finality === FINALITY_PROVEN ? recent.provenTip : recent.tip;
  const first = Math.min(from + 1, to);
  const blocks = recent.range(first, to);
  // A client at genesis is due the protocol config, which the feed carries only when it changes.
  if (!blocks || from === 0 || from > to || finality > FINALITY_PROVEN) return undefined;
  const configs = blocks.filter(({ blockNum, config }) => blockNum > from && config.length > 0);
  // A second change may have restored the client's config, which the node would then leave out.
  if (configs.length > 1) return undefined;

  const delta = deltaNodes(first, to).map(({ height, index }) => {
    const start = index * 2 ** height - first;
    return nested(2, nested(1, subtreeRoot(blocks.slice(start, start + 2 ** height))));
  });
  const { header, signatures } = blocks[blocks.length - 1];
  const answer = [twoNumbers(from, to), nested(2, field(1, VARINT, BigInt(to)), ...delta), nested(3, header)];
  for (let at = 0; at < signatures.length; at += LIVE_SIGNATURE_BYTES) {
    answer.push(nested(4, nested(1, signatures.subarray(at, at + LIVE_SIGNATURE_BYTES))));
  }
  return concat([...answer, ...configs.map(({ config }) => nested(5, config))]);
}

/** The MMR's node over these blocks, which are a power of two in number. */
function subtreeRoot(blocks: readonly LiveBlock[]): Word {
  const half = blocks.length / 2;
  return half < 1 ? blocks[0].commitment : merge(subtreeRoot(blocks.slice(0, half)), subtreeRoot(blocks.slice(half)));
}

function emptyPage(recent: RecentBlocks, range: Field, list: DigestList, keys: number[], limit: number) {
  const [from = 0, to = 0] = fieldsOf(range, [FIXED32, FIXED32]).map(Number);
  const isEmpty = from > 0 && keys.length <= limit && recent.isQuiet(from, to, list, keys);
  return isEmpty ? twoNumbers(recent.tip, to) : undefined;
}

/** Throws for an AccountId message that the node would refuse. */
function fingerprintOf(message: Field): number {
  const [v1] = fieldsOf(message, [LENGTH_DELIMITED]);
  const felts = fieldsOf(v1, [LENGTH_DELIMITED, LENGTH_DELIMITED]);
  const [suffix, prefix] = [felts[0], felts[1]].map((felt) => (fieldsOf(felt, [FIXED64])[0] ?? 0n) as bigint);
  if (prefix >= MODULUS) throw new RangeError();
  return accountFingerprint(checkAccountId({ prefix, suffix }, "account_ids"));
}

/** A BlockRange or a PaginationInfo, which is how every answer here starts. Neither number may be zero. */
const twoNumbers = (first: number, second: number) =>
  nested(1, field(1, FIXED32, BigInt(first)), field(2, FIXED32, BigInt(second)));
