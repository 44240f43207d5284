// Scripts and account code travel as a MAST forest: trees of control-flow nodes whose leaves are runs of operations. A
// program is known by the digest of its root node, which the message leaves out, so this file computes it. The source
// is `mast/serialization/` in the crate miden-core.
//
// No digest covers much of the encoding. It is checked all the same, so that no forest is stored which Miden's client
// would refuse.

import { compareWords, equalBytes, toHex, WORD_BYTES, type Word, ZERO_WORD } from "#merkle/bytes";
import { merge } from "#merkle/hash";
import type { NoteScript } from "../gen/note_pb.ts";
import type { MastForest } from "../gen/primitives_pb.ts";
import { ProtocolError, UnknownVersionError } from "../wire/errors.ts";
import { checkDistinct, required } from "../wire/fields.ts";
import { MAX_MESSAGE_BYTES, MAX_SCRIPT_BYTES } from "../wire/limits.ts";
import { Memo } from "../wire/memo.ts";
import { basicBlockDigest } from "./basic-block.ts";
import { MastReader } from "./reader.ts";

const MAGIC = 0x5453_414d; // "MAST"
const VERSION = "0.0.4";
const HASHLESS = 0x02;
const NODE_BYTES = 8;

// The kinds of node.
const JOIN = 0;
const SPLIT = 1;
const LOOP = 2;
const BLOCK = 3;
const CALL = 4;
const SYSCALL = 5;
const DYN = 6;
const DYNCALL = 7;
const EXTERNAL = 8;

/** By kind, the hash domain of a control node, which is its opcode. */
const DOMAINS = [87, 84, 85, 0, 108, 104, 88, 92];

export interface Forest {
  /** The digest of each node, packed. */
  digests: Uint8Array;
  /** The digests of the nodes that are listed as roots, in hex. */
  procedures: ReadonlySet<string>;
}

/** Remembered, because most notes and accounts use one of a few standard programs. */
const forests = /* @__PURE__ */ new Memo<Forest>(512 * 1024);

export function scriptRoot(script: NoteScript | undefined, path: string): Word {
  const { mast, entrypoint } = required(script, path);
  const { digests } = readForest(mast, `${path}.mast`, MAX_SCRIPT_BYTES);
  const nodeCount = digests.length / WORD_BYTES;
  if (entrypoint >= nodeCount)
    throw new ProtocolError(`${path}.entrypoint`, `names node ${entrypoint} of ${nodeCount}`);
  return digests.slice(entrypoint * WORD_BYTES, (entrypoint + 1) * WORD_BYTES);
}

/** Takes time and memory linear in the forest's bytes. */
export function readForest(mast: MastForest | undefined, path: string, maxBytes = MAX_MESSAGE_BYTES): Forest {
  const { encoded } = required(mast, path);
  if (encoded.length > maxBytes)
    throw new ProtocolError(path, `has ${encoded.length} bytes, over the limit of ${maxBytes}`);
  return forests.get(encoded, (bytes) => parseForest(new MastReader(bytes, path), path));
}

function parseForest(reader: MastReader, path: string): Forest {
  if (reader.u32() !== MAGIC) reader.fail("is not a MAST forest");
  const flags = reader.u8();
  const version = reader.bytes(3).join(".");
  if (version !== VERSION) throw new UnknownVersionError(path, version);
  if ((flags & ~HASHLESS) !== 0) reader.fail(`has unknown flags ${flags}`);

  const internalCount = reader.count(NODE_BYTES);
  const externalCount = reader.count(NODE_BYTES + WORD_BYTES);
  const roots = reader.section(4 * reader.count(4));
  const blockData = reader.section(reader.count(1));
  const nodes = reader.section(NODE_BYTES * (externalCount + internalCount));
  const externals = reader.section(WORD_BYTES * externalCount);
  const claimed = flags === HASHLESS ? undefined : reader.bytes(WORD_BYTES * internalCount);
  skipAdviceMap(reader, path);
  if (reader.remaining > 0) reader.fail(`has ${reader.remaining} bytes after its end`);

  const digests = hashNodes(nodes, externals, blockData);
  if (claimed && !equalBytes(claimed, digests.subarray(WORD_BYTES * externalCount))) {
    reader.fail("lists a digest that is not its node's");
  }
  const procedures = new Set<string>();
  while (roots.remaining > 0) {
    const root = roots.u32();
    if (root >= externalCount + internalCount) reader.fail(`lists node ${root}, which it lacks, as a root`);
    procedures.add(toHex(digestAt(digests, root)));
  }
  return { digests, procedures };
}

/** Nodes are sorted: externals by digest, then basic blocks, then control nodes, each after its children. */
function hashNodes(nodes: MastReader, externals: MastReader, blockData: MastReader): Uint8Array {
  const nodeCount = nodes.remaining / NODE_BYTES;
  const digests = new Uint8Array(nodeCount * WORD_BYTES);
  let index = 0;
  let previousRank = 0;
  let blockBudget = blockData.remaining;

  const child = (childIndex: number): Word =>
    childIndex < index
      ? digestAt(digests, childIndex)
      : nodes.fail(`node ${index} comes before its child ${childIndex}`);

  const external = (): Word => {
    const digest = externals.word();
    if (index > 0 && compareWords(digestAt(digests, index - 1), digest) >= 0) nodes.fail("has unsorted external nodes");
    return digest;
  };

  const block = (offset: number): Word => {
    const data = blockData.fork(offset);
    const before = data.remaining;
    const digest = basicBlockDigest(data);
    // Miden writes each block's data once. If blocks could share it, hashing would be quadratic.
    blockBudget -= before - data.remaining;
    if (blockBudget < 0) nodes.fail("has basic blocks that overlap");
    return digest;
  };

  /** A node is four bits of kind over 60 of payload: two 30-bit indexes, one 32-bit number, or nothing. */
  const digestOf = (kind: number, high: number, low: number): Word => {
    switch (kind) {
      case EXTERNAL:
        return external();
      case JOIN:
      case SPLIT:
        return merge(child((high << 2) | (low >>> 30)), child(low & 0x3fff_ffff), DOMAINS[kind]);
      case DYN:
      case DYNCALL:
        return merge(ZERO_WORD, ZERO_WORD, DOMAINS[kind]);
      case BLOCK:
      case LOOP:
      case CALL:
      case SYSCALL:
        if (high !== 0) nodes.fail(`node ${index} has a payload of over 32 bits`);
        return kind === BLOCK ? block(low) : merge(child(low), ZERO_WORD, DOMAINS[kind]);
      default:
        return nodes.fail(`node ${index} is of unknown kind ${kind}`);
    }
  };

  for (; index < nodeCount; index++) {
    const low = nodes.u32();
    const high = nodes.u32();
    const kind = high >>> 28;
    const rank = kind === EXTERNAL ? 0 : kind === BLOCK ? 1 : 2;
    if (rank < previousRank) nodes.fail(`node ${index} is out of order`);
    previousRank = rank;
    digests.set(digestOf(kind, high & 0x0fff_ffff, low), index * WORD_BYTES);
  }
  if (externals.remaining > 0) nodes.fail("has fewer external nodes than it counts");
  return digests;
}

/** The advice map is data that a program can ask for while it runs. No digest covers it. */
function skipAdviceMap(reader: MastReader, path: string): void {
  const keys = Array.from({ length: reader.count(WORD_BYTES + 1) }, () => {
    const key = reader.word();
    reader.skipFelts(reader.count(8));
    return key;
  });
  checkDistinct(keys, path, "advice key");
}

function digestAt(digests: Uint8Array, index: number): Word {
  return digests.subarray(index * WORD_BYTES, (index + 1) * WORD_BYTES);
}
