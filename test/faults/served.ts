import { expect } from "vitest";
import { type AccountState, accountIdMessage, type Forge } from "#forge";
import { isZeroWord, toHex, ZERO_WORD } from "#merkle/bytes";
import { accountIdToHex, isPublicAccount } from "#protocol/account";
import { headerCommitments } from "#protocol/block";
import { NodeService } from "#protocol/messages";
import { nullifierPrefix } from "#protocol/note";
import type { Isolate } from "../support/workerd/rig.ts";

export type Gateway = Pick<Isolate, "call">;

const { method } = NodeService;
const hex = (word: { encoded: Uint8Array } | undefined) => toHex(word?.encoded ?? new Uint8Array());

/** A gateway at rest serves the forge's own facts up to its tip, and nothing of a later block. Returns that tip. */
export async function expectServed(gateway: Gateway, chain: Forge): Promise<number> {
  // Asking for a future block makes the isolate read the checkpoint afresh.
  await gateway.call(method.getBlockByNumber, { blockNum: chain.blocks.length });
  const { chainTip: tip } = await gateway.call(method.status, {});
  await Promise.all(walletChecks(chain, tip).map((check) => check(gateway)));
  const later = chain.blocks.slice(tip + 1).flatMap(({ notes }) => notes.map(({ id }) => ({ id: { encoded: id } })));
  expect((await gateway.call(method.getNotesById, { noteIds: later.slice(0, 100) })).notes).toEqual([]);
  expect((await gateway.call(method.getBlockByNumber, { blockNum: tip + 1 })).block).toBeUndefined();
  return tip;
}

/** What a wallet asks once it has heard of `tip`, a call at a time, for chains whose answers fit one page. */
export function walletChecks(chain: Forge, tip: number): ((gateway: Gateway) => Promise<void>)[] {
  const blocks = chain.blocks.slice(0, tip + 1);
  const blockRange = { blockFrom: 0, blockTo: tip };
  const notes = blocks.flatMap((block) => block.notes);
  const nullifiers = blocks.flatMap((block) => block.nullifiers);
  const transactions = blocks.flatMap((block) => block.transactions);
  const accounts = new Map(blocks.flatMap((block) => block.accounts).map((state) => [accountIdToHex(state.id), state]));
  const expectWhole = (page: { chainTip: number; blockNum: number } | undefined) => {
    expect(page?.blockNum).toBe(tip);
    expect(page?.chainTip).toBeGreaterThanOrEqual(tip);
  };

  return [
    async (gateway) => {
      const { blockHeader } = await gateway.call(method.getBlockHeaderByNumber, { blockNum: tip });
      expect(headerCommitments(blockHeader).commitment).toEqual(blocks[tip].commitment);
    },
    async (gateway) => {
      const last = blocks.findLast((block) => block.transactions.length > 0) ?? blocks[0];
      const { block } = await gateway.call(method.getBlockByNumber, { blockNum: last.blockNum });
      expect(block?.body?.transactions).toEqual(last.transactions.map(({ header }) => header));
    },
    async (gateway) => {
      const { blockRange } = await gateway.call(method.syncChainMmr, { currentClientBlockHeight: tip });
      expect(blockRange?.blockTo).toBeGreaterThanOrEqual(tip);
    },
    async (gateway) => {
      const page = await gateway.call(method.syncNotes, { blockRange, noteTags: notes.map(({ tag }) => tag) });
      expectWhole(page.paginationInfo);
      const ids = page.blocks.flatMap((block) => block.notes.map((note) => hex(note.inclusionProof?.noteId?.id)));
      expect(ids).toEqual(notes.map(({ id }) => toHex(id)));
    },
    async (gateway) => {
      const wanted = notes.slice(-100);
      const answer = await gateway.call(method.getNotesById, {
        noteIds: wanted.map(({ id }) => ({ id: { encoded: id } })),
      });
      const found = answer.notes.map(({ inclusionProof, note }) => [
        hex(inclusionProof?.noteId?.id),
        note?.metadata?.tag,
      ]);
      expect(found.sort()).toEqual(wanted.map(({ id, tag }) => [toHex(id), tag]).sort());
    },
    async (gateway) => {
      const root = notes.findLast((note) => note.public)?.scriptRoot;
      const { script } = await gateway.call(method.getNoteScriptByRoot, { root: { encoded: root ?? ZERO_WORD } });
      expect(script !== undefined).toBe(root !== undefined);
    },
    async (gateway) => {
      const request = { blockRange, prefixLen: 16, nullifiers: nullifiers.map(nullifierPrefix) };
      const page = await gateway.call(method.syncNullifiers, request);
      expectWhole(page.paginationInfo);
      expect(page.nullifiers.map(({ nullifier }) => hex(nullifier)).sort()).toEqual(
        nullifiers.map((word) => toHex(word)).sort(),
      );
    },
    async (gateway) => {
      const accountIds = [...accounts.values()].map(({ id }) => accountIdMessage(id));
      const page = await gateway.call(method.syncTransactions, { blockRange, accountIds });
      expectWhole(page.paginationInfo);
      const ids = page.transactions.map(({ header }) => hex(header?.transactionId?.id));
      expect(ids.sort()).toEqual(transactions.map(({ id }) => toHex(id)).sort());
    },
    ...[...accounts.values()].map((state) => (gateway: Gateway) => expectAccount(gateway, state, tip)),
  ];
}

/** Its witness, its header, and each map both as listed and as the writes of the sync call add up. */
export async function expectAccount(gateway: Gateway, state: AccountState, blockNum: number): Promise<void> {
  const accountId = accountIdMessage(state.id);
  const storageRequest = { case: "allStorageMaps" as const, value: true };
  const request = {
    accountId,
    blockNum: { blockNum },
    details: isPublicAccount(state.id) ? { storageRequest } : undefined,
  };
  const { witness, details } = await gateway.call(method.getAccount, request);
  expect(hex(witness?.commitment)).toBe(toHex(state.commitment));
  if (!request.details) return;
  expect([details?.header?.nonce, hex(details?.header?.vaultRoot)]).toEqual([state.nonce, toHex(state.vault.root)]);

  const blockRange = { blockFrom: 0, blockTo: blockNum };
  const { updates } = await gateway.call(method.syncAccountStorageMaps, { accountId, blockRange });
  for (const { name, map } of state.slots) {
    if (!map) continue;
    const expected = map.entries.map(([key, value]) => [toHex(key), toHex(value)]);
    const result = details?.storageDetails?.mapDetails.find(({ slotName }) => slotName === name)?.result;
    const listed =
      result?.case === "allEntries" ? result.value.entries.map((e) => [hex(e.key), hex(e.value)]) : undefined;
    expect(listed).toEqual(expected.length > 1000 ? undefined : expected);

    const synced = new Map<string, string>();
    for (const { slotName, key, value } of updates) {
      if (slotName !== name) continue;
      if (value && isZeroWord(value.encoded)) synced.delete(hex(key));
      else synced.set(hex(key), hex(value));
    }
    expect([...synced].sort()).toEqual(expected.sort());
  }
}
