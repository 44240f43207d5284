import { beforeAll, describe, expect, it } from "vitest";
import { accountIdMessage, Forge, type ForgedBlock, privateAccount, publicAccount } from "#forge";
import { Mmr } from "#merkle";
import { toHex } from "#merkle/bytes";
import { verifyMmrPath } from "#merkle/mmr";
import { NodeService, type SyncNotesResponse } from "#protocol/messages";
import { allPages, PAGE_BYTES } from "#test/support/workerd/pages.ts";
import { follow, Isolate, resetStorage } from "#test/support/workerd/rig.ts";

const { syncNotes, syncNullifiers, syncTransactions, getNotesById, getNoteScriptByRoot } = NodeService.method;
const [alice, bob] = [publicAccount("alice"), privateAccount("bob")];

const hex = (word?: { encoded: Uint8Array }) => toHex(word?.encoded ?? new Uint8Array());
const servedNotes = ({ blocks }: SyncNotesResponse) =>
  blocks.flatMap(({ notes }) =>
    notes.map(
      ({ inclusionProof: proof }) =>
        `${proof?.blockNum?.blockNum}/${proof?.noteIndexInBlock}/${hex(proof?.noteId?.id)}`,
    ),
  );
const forgedNotes = (blocks: readonly ForgedBlock[], tag: number) =>
  blocks.flatMap(({ blockNum, notes }) =>
    notes.filter((note) => note.tag === tag).map(({ index, id }) => `${blockNum}/${index}/${toHex(id)}`),
  );

// The same activity lies twice on this chain: in a sealed bundle, which D1 serves, and at the tip, which memory does.
describe.each([
  { where: "an old range", from: 1 },
  { where: "a poll", from: 301 },
])("$where", ({ from }) => {
  const chain = new Forge();
  const gateway = new Isolate();
  const blockRange = { blockFrom: from, blockTo: from + 2 };

  beforeAll(async () => {
    for (const gap of [297, 0]) {
      const erased = chain.note(alice, { tag: 7 });
      const { notes } = chain.block({
        transactions: [
          { account: alice, notes: [{ tag: 7 }, erased, { tag: 7, public: false }] },
          { account: bob, consume: [erased] },
        ],
        batches: [[{ account: alice, notes: [{ tag: 2 ** 32 - 1 }, { tag: 7, script: 1, scriptPadding: 200_000 }] }]],
      });
      chain.empty();
      chain.block({
        transactions: [{ account: bob, consume: [notes[0], notes[1], chain.nullifier(0), chain.nullifier(65_535)] }],
      });
      chain.empty(gap);
    }
    await resetStorage();
    await follow(chain.blocks);
  });

  it("finds a note in a second batch, and not one that its own block spent", async () => {
    const answer = await gateway.call(syncNotes, { blockRange, noteTags: [7, 7] });
    expect(servedNotes(answer)).toEqual(forgedNotes([chain.blocks[from]], 7));
    expect(answer.blocks[0].notes.map(({ inclusionProof }) => inclusionProof?.noteIndexInBlock)).toEqual([0, 2, 1025]);
    expect(answer.paginationInfo).toMatchObject({ chainTip: 303, blockNum: from + 2 });
  });

  it("takes tags as unsigned", async () => {
    const answer = await gateway.call(syncNotes, { blockRange, noteTags: [2 ** 32 - 1] });
    expect(servedNotes(answer)).toEqual([expect.stringMatching(`^${from}/1024/`)]);
  });

  it("proves each block for block_to + 1 leaves", async () => {
    for (const blockTo of [from, from + 1, 255, 256, 302, 303].filter((to) => to >= from)) {
      const mmr = new Mmr(chain.blocks.slice(0, blockTo + 1).map(({ commitment }) => commitment));
      const { blocks } = await gateway.call(syncNotes, { blockRange: { blockFrom: from, blockTo }, noteTags: [7] });
      expect(blocks[0].blockHeader).toEqual(chain.blocks[from].header);
      const path = blocks[0].mmrPath?.siblings.map(({ encoded }) => encoded) ?? [];
      verifyMmrPath(blockTo + 1, mmr.peaks(), from, chain.blocks[from].commitment, path);
    }
  });

  it("gives no proof of an erased note, and names only the public note that a transaction consumed", async () => {
    const accountIds = [alice, bob].map(accountIdMessage);
    const { transactions } = await gateway.call(syncTransactions, { blockRange, accountIds });
    const { transactions: forged, notes } = chain.blocks[from];
    const ids = transactions.map(({ header }) => hex(header?.transactionId?.id));
    expect(ids).toEqual([
      ...forged.map(({ id }) => toHex(id)).sort(),
      toHex(chain.blocks[from + 2].transactions[0].id),
    ]);
    const creator = transactions[ids.indexOf(toHex(forged[0].id))];
    expect(creator.outputNoteProofs.map(({ noteIndexInBlock }) => noteIndexInBlock)).toEqual([0, 2]);
    expect(transactions[3].consumedNoteRefs.map(({ noteId }) => hex(noteId?.id))).toEqual([toHex(notes[0].id)]);
  });

  it("finds the lowest and the highest prefix, and refuses 65536", async () => {
    const { nullifiers } = await gateway.call(syncNullifiers, { blockRange, prefixLen: 16, nullifiers: [0, 65_535] });
    const forged = chain.blocks[from + 2].nullifiers.map((nullifier) => toHex(nullifier));
    expect(nullifiers.map(({ nullifier }) => hex(nullifier))).toEqual([forged[0], forged[3]]);
    await expect(
      gateway.call(syncNullifiers, { blockRange, prefixLen: 16, nullifiers: [65_536] }),
    ).rejects.toMatchObject({
      code: 3,
      detail: 3,
      message: expect.stringContaining("65536"),
    });
  });

  it("refuses a range that ends past the tip", async () => {
    const call = gateway.call(syncNotes, { blockRange: { blockFrom: from, blockTo: 304 }, noteTags: [7] });
    await expect(call).rejects.toMatchObject({
      code: 3,
      detail: 2,
      message: "block_to (304) is greater than chain tip (303)",
    });
  });

  it("returns small, private and large notes by ID, and a script by its root", async () => {
    const forged = chain.blocks[from].notes;
    const { notes } = await gateway.call(getNotesById, { noteIds: forged.map(({ id }) => ({ id: { encoded: id } })) });
    expect(notes).toHaveLength(4);
    for (const { id, output } of forged) {
      const served = notes.find(({ inclusionProof }) => hex(inclusionProof?.noteId?.id) === toHex(id))?.note;
      expect(served?.noteDetails).toEqual(
        output.note.case === "public" ? output.note.value.note?.noteDetails : undefined,
      );
    }
    const { script } = await gateway.call(getNoteScriptByRoot, { root: { encoded: forged[3].scriptRoot } });
    expect(script?.mast?.encoded.length).toBeGreaterThan(200_000);
  });
});

describe("pages", () => {
  const chain = new Forge();
  const gateway = new Isolate();
  const drop = (count: number) =>
    chain.block({
      transactions: Array.from({ length: Math.ceil(count / 1000) }, (_, i) => ({
        account: bob,
        notes: Array.from({ length: Math.min(1000, count - 1000 * i) }, () => ({ tag: 7, public: false })),
      })),
    });

  // A note takes about 480 bytes of SyncNotes here, and 560 of SyncTransactions.
  beforeAll(async () => {
    for (const count of [3000, 3000, 3000, 1, 9000, 1]) drop(count);
    chain.empty(2);
    await resetStorage();
    await follow(chain.blocks);
  });

  it("holds every whole block that fits, and one that is too large alone", async () => {
    const pages = await allPages(gateway, syncNotes, { noteTags: [7] }, 0, 8);
    const blocksOf = ({ blocks }: SyncNotesResponse) =>
      blocks.map(({ blockHeader }) => blockHeader?.blockNum?.blockNum);
    expect(pages.map(({ answer, cursor }) => [blocksOf(answer), cursor])).toEqual([
      [[1, 2], 2],
      [[3, 4], 4],
      [[5], 5],
      [[6], 8],
    ]);
    expect(pages.map(({ bytes }) => bytes > PAGE_BYTES)).toEqual([false, false, true, false]);
    expect(pages.flatMap(({ answer }) => servedNotes(answer))).toEqual(forgedNotes(chain.blocks, 7));
  });

  it("does not lose the last block of a range when a page ends just before it", async () => {
    const pages = await allPages(gateway, syncNotes, { noteTags: [7] }, 0, 3);
    expect(pages.map(({ cursor }) => cursor)).toEqual([2, 3]);
    expect(servedNotes(pages[1].answer)).toEqual(forgedNotes([chain.blocks[3]], 7));
  });

  it("moves a transaction that does not fit, with its whole block, to the next page", async () => {
    const pages = await allPages(gateway, syncTransactions, { accountIds: [accountIdMessage(bob)] }, 0, 8);
    expect(pages.map(({ cursor, bytes }) => [cursor, bytes > PAGE_BYTES])).toEqual([
      [2, false],
      [4, false],
      [5, true],
      [8, false],
    ]);
    const served = pages.flatMap(({ answer }) =>
      answer.transactions.map(({ header }) => hex(header?.transactionId?.id)),
    );
    expect(served).toEqual(chain.blocks.flatMap(({ transactions }) => transactions.map(({ id }) => toHex(id)).sort()));
  });
});
