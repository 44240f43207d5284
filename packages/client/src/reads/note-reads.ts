// Notes by ID, scripts by root, and a transaction's inputs, all as of the client's block.

import { type Word, wordFromHex, wordToHex } from "#merkle/bytes";
import { kernelCommitment } from "#protocol/block";
import { scriptRoot } from "#protocol/mast";
import type { NoteScript, PartialBlockchain, ProtocolConfig } from "#protocol/messages";
import { readAttachments, readMetadata } from "#protocol/note";
import { required } from "#protocol/wire";
import { inParallel } from "../async.ts";
import { ClientError, lie } from "../errors.ts";
import { mistake } from "../input.ts";
import { groupBy } from "../lists.ts";
import { decode, encode } from "../rpc/codec.ts";
import type { Rpc } from "../rpc/rpc.ts";
import type { State, StoredChain, StoredNote } from "../state.ts";
import { type Chain, decodeHeader } from "../sync/chain.ts";
import type { TransactionInputs } from "../types.ts";
import { fetchNotes, verifyInclusion, verifyMetadata, withMoreKnown } from "./notes.ts";

export interface Reading {
  rpc: Rpc;
  state: State;
  stored: StoredChain;
  /** A copy, which may track more blocks than the stored one. */
  chain: Chain;
}

/** The notes of these IDs that exist by the client's block. Only what the client does not hold is asked for. */
export async function lookUpNotes(
  { rpc, state, chain }: Omit<Reading, "stored">,
  ids: readonly string[],
): Promise<Map<string, StoredNote>> {
  const known = (id: string) => state.notes.get(id)?.note ?? state.expected.get(id);
  const isWhole = (id: string) => {
    const note = state.notes.get(id)?.note;
    return note !== undefined && (note.details !== undefined || !note.isPublic);
  };
  const entries = await fetchNotes(
    rpc,
    ids.filter((id) => !isWhole(id)),
  );
  const byBlock = groupBy(entries.values(), (entry) => entry.inclusionProof?.blockNum?.blockNum ?? 0);
  const due = [...byBlock].filter(([blockNum]) => blockNum <= chain.tip.blockNum);
  const included = await inParallel(due, async ([blockNum, group]) => {
    const block = await chain.fetchBlock(rpc, blockNum);
    return group.map(({ note, inclusionProof }) => {
      const attachments = readAttachments(note?.noteAttachments, "note.note_attachments");
      return verifyInclusion(inclusionProof, block, readMetadata(note?.metadata, attachments, "note.metadata"));
    });
  });
  const notes = new Map(state.notes);
  for (const found of await verifyMetadata(rpc, included.flat(), known, entries)) {
    const held = state.notes.get(found.note.id);
    notes.set(found.note.id, held?.proof ? withMoreKnown(held, found.note) : found);
  }
  return notes;
}

export async function noteScript(rpc: Rpc, root: string): Promise<Uint8Array | undefined> {
  const { script } = await rpc.call("getNoteScriptByRoot", { root: { encoded: wordFromHex(root) } });
  if (!script) return undefined;
  const actual = wordToHex(scriptRoot(script, "script"));
  if (actual !== root) throw lie(`the script has root ${actual}, not ${root}`);
  return encode<NoteScript>("note.NoteScript", script);
}

export async function transactionInputs(reading: Reading, ids: readonly string[]): Promise<TransactionInputs> {
  const { rpc, state, stored, chain } = reading;
  const found = await lookUpNotes(reading, ids);
  const blocks = new Set<number>();
  const notes = ids.map((id) => {
    const { note, proof } = found.get(id) ?? {};
    if (!note) throw new ClientError("not-found", `note ${id} is not on chain at block ${stored.blockNum}`);
    if (note.consumedIn !== undefined) throw mistake(`note ${id} was spent in block ${note.consumedIn}`);
    if (!note.details) throw new ClientError("not-found", `note ${id} is private: give its details to track() first`);
    // The reference block is not in its own MMR. The kernel takes its notes from the header.
    if (note.blockNum < stored.blockNum) blocks.add(note.blockNum);
    return { id, note: note.details.encoded, proof: required(proof, "inclusion_proof") };
  });

  const leaves = [...blocks].sort((a, b) => a - b);
  const blockHeaders = await inParallel(leaves, async (blockNum) => {
    const held = state.headers.get(String(blockNum));
    return held ? decodeHeader(held) : (await chain.fetchBlock(rpc, blockNum)).header;
  });
  const { mmr } = chain;
  const word = (encoded: Word) => ({ encoded });
  const trackedLeaves = leaves.map((leaf) => ({
    position: BigInt(leaf),
    leaf: word(mmr.get(leaf)),
    path: mmr.open(leaf).map(word),
  }));
  const { txKernel } = decode<ProtocolConfig>("protocol_config.ProtocolConfig", stored.config);
  return structuredClone({
    blockNum: stored.blockNum,
    header: stored.header,
    protocolConfig: stored.config,
    kernelCommitment: wordToHex(kernelCommitment(txKernel, "tx_kernel")),
    notes,
    partialBlockchain: encode<PartialBlockchain>("blockchain.PartialBlockchain", {
      mmr: { forest: BigInt(mmr.forest), peaks: mmr.peaks().map(word), trackedLeaves },
      blockHeaders,
    }),
  });
}
