// Every expected value here was worked out by Miden's own code: it is in a chain, or in real.json beside it.

import { readFileSync } from "node:fs";
import { create } from "@bufbuild/protobuf";
import { describe, expect, test } from "vitest";
import { element, isZeroWord, type Word, wordToHex } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import { Smt, sparsePathRoot } from "#merkle/smt";
import { EDGES_CHAIN, REAL_CHAIN } from "#test/support/chains.ts";
import { decode, follow } from "#test/support/follow.ts";
import { accountCommitment, compareSlotIds, readAccountHeader, storageCommitment } from "../src/account/account.ts";
import { accountIdOfTreeKey, accountIdToHex, accountTreeKey, isPublicAccount } from "../src/account/account-id.ts";
import { assetIdFromWord, assetIdWord } from "../src/account/asset.ts";
import type { SlotPatch } from "../src/account/patch.ts";
import { readStorageHeader } from "../src/account/slot.ts";
import { nobleSecp256k1 } from "../src/block/ecdsa-noble.ts";
import { verifyBlock } from "../src/block/verify-block.ts";
import { AccountHeaderSchema, AccountStorageHeaderSchema } from "../src/gen/account_pb.ts";
import { AssetIdSchema } from "../src/gen/asset_pb.ts";
import { NoteSyncMetadataSchema } from "../src/gen/rpc_pb.ts";
import { noteId, readSyncMetadata } from "../src/note/note-header.ts";
import { nullifierPrefix } from "../src/note/nullifier.ts";
import { required } from "../src/wire/fields.ts";

const realSteps = follow(REAL_CHAIN);
const real = realSteps.map(({ verified }) => verified);
const edges = follow(EDGES_CHAIN).map(({ verified }) => verified);
const wire = (encoded: Word) => ({ encoded });
const rootOf = (entries: [Word, Word][]) => new Smt(entries.map(([key, value]) => [hashWords([key]), value])).root;

describe("the real chain, as Miden's client reported it", () => {
  const report: {
    genesis: string;
    tip: number;
    accounts: Record<string, { id: string; type: string; commitment: string }>;
    transactions: { id: string; account: string; block: number; erasedFeeNote: string }[];
    notes: { id: string; type: string; tag: number; block: number; spentIn: number | null }[];
  } = JSON.parse(readFileSync(new URL("../../../test/fixtures/real.json", import.meta.url), "utf8"));

  test("genesis and tip", () => {
    expect([wordToHex(real[0].commitment), real.at(-1)?.blockNum]).toEqual([report.genesis, report.tip]);
  });

  test("accounts", () => {
    const latest = new Map(
      real.flatMap(({ accounts }) => accounts).map((update) => [accountIdToHex(update.id), update]),
    );
    for (const { id, type, commitment } of Object.values(report.accounts)) {
      const update = required(latest.get(id), id);
      expect([wordToHex(update.commitment), isPublicAccount(update.id)]).toEqual([commitment, type === "public"]);
    }
  });

  test("transactions, whose fee notes are erased", () => {
    for (const { id, account, block, erasedFeeNote } of report.transactions) {
      const found = required(
        real[block].transactions.find((transaction) => wordToHex(transaction.id) === id),
        id,
      );
      expect(accountIdToHex(found.accountId)).toBe(report.accounts[account].id);
      expect(found.outputNoteIds.map(wordToHex)).toContain(erasedFeeNote);
      expect(real[block].notes.map((note) => wordToHex(note.id))).not.toContain(erasedFeeNote);
    }
  });

  test("notes, and the blocks in which the public ones' nullifiers appear", () => {
    const spent = new Map(real.flatMap(({ nullifiers, blockNum }) => nullifiers.map((n) => [wordToHex(n), blockNum])));
    for (const { id, type, tag, block, spentIn } of report.notes) {
      const note = required(
        real[block].notes.find((candidate) => wordToHex(candidate.id) === id),
        id,
      );
      expect([note.tag, note.public ? "public" : "private"]).toEqual([tag, type]);
      if (note.public) expect(spent.get(wordToHex(note.public.nullifier)) ?? null).toBe(spentIn);
    }
  });

  test("the client's verifier accepts its signatures too", () => {
    const { bytes, context } = realSteps[12];
    expect(verifyBlock(decode(bytes), { ...context, verify: nobleSecp256k1 }).blockNum).toBe(12);
  });
});

test("the edge chain crosses changes of validators and of config", () => {
  expect(edges).toHaveLength(600);
  expect(new Set(edges.map(({ header }) => header.validatorConfig?.quorum)).size).toBeGreaterThan(1);
  expect(new Set(edges.map(({ header }) => header.protocolConfigCommitment?.encoded.join())).size).toBe(2);
});

describe.each([
  ["real", real],
  ["edges", edges],
])("%s", (_name, blocks) => {
  test("each account update starts where the last ended, and together they give the account root", () => {
    const latest = new Map<string, [Word, Word]>();
    for (const { id, initial, commitment } of blocks.flatMap(({ accounts }) => accounts)) {
      expect(initial).toEqual(latest.get(accountIdToHex(id))?.[1] ?? new Uint8Array(32));
      expect(accountIdOfTreeKey(accountTreeKey(id))).toEqual(id);
      latest.set(accountIdToHex(id), [accountTreeKey(id), commitment]);
    }
    expect(new Smt(latest.values()).root).toEqual(blocks.at(-1)?.header.accountRoot?.encoded);
  });

  test("a new public account's patch, put into headers, gives its commitment", () => {
    const created = blocks
      .flatMap(({ accounts }) => accounts)
      .filter(({ initial, patch }) => patch && isZeroWord(initial));
    expect(created.length).toBeGreaterThan(3);
    for (const update of created) {
      const { slots, vault, nonce, code } = required(update.patch, "patch");
      const storage = create(AccountStorageHeaderSchema, {
        slots: slots.toSorted((a, b) => compareSlotIds(a.id, b.id)).map(slotHeader),
      });
      const v1 = { prefix: { value: update.id.prefix }, suffix: { value: update.id.suffix } };
      const header = create(AccountHeaderSchema, {
        version: 1,
        accountId: { version: { case: "v1", value: v1 } },
        nonce,
        vaultRoot: wire(rootOf(vault)),
        storageCommitment: wire(storageCommitment(readStorageHeader(storage, "storage"))),
        codeCommitment: code && wire(code.commitment),
      });
      expect(accountCommitment(readAccountHeader(header, "header"))).toEqual(update.commitment);
    }
  });

  test("asset IDs go to their messages and back", () => {
    const ids = blocks.flatMap(({ accounts }) => accounts).flatMap(({ patch }) => patch?.vault.map(([id]) => id) ?? []);
    expect(ids.length).toBeGreaterThan(0);
    for (const id of ids) expect(assetIdWord(create(AssetIdSchema, assetIdFromWord(id)), "id")).toEqual(id);
  });

  test("a note's sync record leads to its block's note root", () => {
    for (const { header, notes } of blocks) {
      for (const note of notes) {
        const attachments = note.attachments.map(({ scheme, words }, i) => ({
          scheme,
          payload:
            words.length === 1
              ? { case: "value" as const, value: words[0] }
              : { case: "commitment" as const, value: wire(note.attachmentCommitments[i]) },
        }));
        const metadata = readSyncMetadata(
          create(NoteSyncMetadataSchema, { ...note.metadata, attachments }),
          "metadata",
        );
        const id = noteId(note.detailsCommitment, metadata.metadataWord, metadata.attachmentsCommitment);
        expect(sparsePathRoot(note.path, BigInt(note.index), id)).toEqual(header.noteRoot?.encoded);
      }
    }
  });

  test("a nullifier's prefix is the top of its last element", () => {
    const nullifiers = blocks.flatMap((block) => block.nullifiers);
    expect(nullifiers.map(nullifierPrefix)).toEqual(nullifiers.map((word) => Number(element(word, 3) >> 48n)));
  });
});

function slotHeader(slot: SlotPatch) {
  if (slot.op === "remove") throw new Error("a new account has nothing to remove");
  const content =
    slot.kind === "map"
      ? { case: "mapRoot" as const, value: wire(rootOf(slot.entries)) }
      : { case: "value" as const, value: wire(slot.value) };
  return { slotName: slot.name, content };
}
