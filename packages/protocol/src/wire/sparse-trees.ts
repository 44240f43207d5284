// Sparse Merkle proofs to and from their messages. The readers check shapes and sizes and hash nothing:
// `sparsePathRoot` and `PartialSmt.fromParts` say whether a proof is true.

import type { MessageInitShape } from "@bufbuild/protobuf";
import { MAX_LEAF_ENTRIES, type PartialSmtParts, SMT_DEPTH, type SmtEntry, type SparsePath } from "#merkle/smt";
import type {
  IndexedSmtLeaf,
  PartialSmt,
  PartialSmtSchema,
  SmtLeafEntry,
  SmtLeafSchema,
  SparseMerklePath,
  SparseMerklePathSchema,
} from "../gen/primitives_pb.ts";
import { ProtocolError } from "./errors.ts";
import { checkCount, readWord, readWords, required } from "./fields.ts";
import { RPC_LIMITS } from "./limits.ts";

/** A proof opens no more keys than one request can name, and each key adds at most one node to a level. */
const MAX_KEYS = Math.max(RPC_LIMITS.GetAccount.storage_map_key, RPC_LIMITS.GetAccount.vault_asset);

export function sparsePathMessage(path: SparsePath): MessageInitShape<typeof SparseMerklePathSchema> {
  return { emptyNodesMask: path.emptyNodesMask, siblings: path.siblings.map((encoded) => ({ encoded })) };
}

/** Reads a path through a tree of `depth` levels. A shorter one would prove an inner node as if it were a leaf. */
export function readSparsePath(message: SparseMerklePath | undefined, depth: number, path: string): SparsePath {
  const { emptyNodesMask, siblings } = required(message, path);
  if (emptyNodesMask >> BigInt(depth) !== 0n) {
    throw new ProtocolError(`${path}.empty_nodes_mask`, `has bits past depth ${depth}`);
  }
  const levels = emptyNodesMask.toString(2).replaceAll("0", "").length + siblings.length;
  if (levels !== depth) throw new ProtocolError(path, `has ${levels} levels, not ${depth}`);
  return { emptyNodesMask, siblings: readWords(siblings, `${path}.siblings`) };
}

export function partialSmtMessage(parts: PartialSmtParts): MessageInitShape<typeof PartialSmtSchema> {
  return {
    root: { encoded: parts.root },
    nodeLevels: parts.nodeLevels.map(({ depth, nodes }) => ({
      depth,
      nodes: nodes.map(({ index, digest }) => ({ index, digest: { encoded: digest } })),
    })),
    leaves: parts.leaves.map(({ index, entries }) => ({ index, leaf: leafMessage(index, entries) })),
    valueOnlyLeaves: parts.valueOnlyLeaves.map(({ index, value }) => ({ index, value: { encoded: value } })),
  };
}

function leafMessage(index: bigint, entries: SmtEntry[]): MessageInitShape<typeof SmtLeafSchema> {
  const messages = entries.map(([key, value]) => ({ key: { encoded: key }, value: { encoded: value } }));
  if (messages.length === 0) return { leaf: { case: "emptyLeafIndex", value: index } };
  if (messages.length === 1) return { leaf: { case: "single", value: messages[0] } };
  return { leaf: { case: "multiple", value: { entries: messages } } };
}

export function readPartialSmt(message: PartialSmt | undefined, path: string): PartialSmtParts {
  const { root, nodeLevels, leaves, valueOnlyLeaves } = required(message, path);
  return {
    root: readWord(root, `${path}.root`),
    nodeLevels: readList(nodeLevels, SMT_DEPTH - 1, `${path}.node_levels`, ({ depth, nodes }, level) => ({
      depth,
      nodes: readList(nodes, MAX_KEYS, `${level}.nodes`, ({ index, digest }, node) => ({
        index,
        digest: readWord(digest, `${node}.digest`),
      })),
    })),
    leaves: readList(leaves, MAX_KEYS, `${path}.leaves`, (leaf, at) => ({
      index: leaf.index,
      entries: readLeaf(leaf, `${at}.leaf`),
    })),
    valueOnlyLeaves: readList(valueOnlyLeaves, MAX_KEYS, `${path}.value_only_leaves`, ({ index, value }, at) => ({
      index,
      value: readWord(value, `${at}.value`),
    })),
  };
}

function readLeaf(indexed: IndexedSmtLeaf, path: string): SmtEntry[] {
  const { leaf } = required(indexed.leaf, path);
  switch (leaf.case) {
    case "emptyLeafIndex":
      if (leaf.value !== indexed.index) throw new ProtocolError(path, `is leaf ${leaf.value}, not ${indexed.index}`);
      return [];
    case "single":
      return [readEntry(leaf.value, `${path}.single`)];
    case "multiple":
      if (leaf.value.entries.length < 2) throw new ProtocolError(`${path}.multiple`, "has fewer than two entries");
      return readList(leaf.value.entries, MAX_LEAF_ENTRIES, `${path}.multiple.entries`, readEntry);
    default:
      throw new ProtocolError(`${path}.leaf`, "is missing");
  }
}

function readEntry({ key, value }: SmtLeafEntry, path: string): SmtEntry {
  return [readWord(key, `${path}.key`), readWord(value, `${path}.value`)];
}

function readList<M, T>(messages: M[], max: number, path: string, read: (message: M, path: string) => T): T[] {
  checkCount(messages.length, max, path);
  return messages.map((message, i) => read(message, `${path}[${i}]`));
}
