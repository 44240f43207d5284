// A short chain that fills many small databases, and the means to compare a pool of them with a single one.
import { expect } from "vitest";
import { accountIdMessage, Forge, fungible, privateAccount, publicAccount, wordMessage } from "#forge";
import { toHex, ZERO_WORD } from "#merkle/bytes";
import { NodeService } from "#protocol/messages";
import { nullifierPrefix } from "#protocol/note";
import { HISTORY_BLOCKS, type Layout, type PublishedCheckpoint } from "#store/format";
import { databasesInUse, type Isolate, publishedCheckpoint } from "../support/workerd/rig.ts";
import { entries, faucet, MAP, present } from "./story.ts";

/** An empty database takes a quarter of this. */
export const SMALL_DATABASE = 400_000;
export const SPARES = 40;

const OWNERS = 12;
export const ownerOf = (n: number) => publicAccount(n % OWNERS);

/**
 * Every fourth block up to `tip` touches every table: it adds to a map, removes from it, now and then creates it anew,
 * and spends a public note. The faucet is larger than one step of a move.
 */
export function crowdedChain(tip: number, privateNotes = 1): Forge {
  const chain = new Forge({ accounts: [{ account: faucet, slots: { [MAP]: { map: entries(60, 1) } } }] });
  for (let n = 1; chain.tip.blockNum + 4 <= tip; n++) {
    const earlier = chain.blocks[4 * Math.floor(n / 2)].notes.slice(n % 2, (n % 2) + 1).filter(() => n > 3);
    chain.empty(3);
    const map = [...entries(2, n, 2 * n), ...(n > OWNERS ? entries(1, 0, 2 * (n - OWNERS)) : [])];
    const notes = [0, 1, 2, 3].map((i) => ({ tag: i, script: n % 9, scriptPadding: i < 3 ? 1200 : 3000 * (n % 2) }));
    chain.block({
      transactions: [
        {
          account: ownerOf(n),
          vault: [fungible(faucet, n)],
          slots: { [MAP]: { map, recreate: n % 25 === 0 } },
          code: n % 3,
          notes,
        },
        {
          account: privateAccount(n),
          consume: earlier,
          notes: Array.from({ length: privateNotes }, () => ({ tag: 9, public: false })),
        },
        ...(n % 5 ? [] : [{ account: faucet, slots: { [MAP]: { map: [[n, 0] as const, [100 + n, n] as const] } } }]),
      ],
    });
  }
  return chain;
}

export const layoutNow = async (): Promise<Layout> => present((await publishedCheckpoint())?.layout);

export const isAt = (blockNum: number) => (checkpoint: PublishedCheckpoint) =>
  checkpoint.edge?.blockNum === blockNum && checkpoint.layout?.blockNum === blockNum && !checkpoint.report.fault;

/** The answers to requests that read every table, as of `tip`. Nothing in them depends on a later block. */
export async function answersOf(gateway: Isolate, chain: Forge, tip: number): Promise<unknown[]> {
  const { method } = NodeService;
  const blocks = chain.blocks.slice(0, tip + 1);
  const blockRange = { blockFrom: 0, blockTo: tip };
  const notes = blocks.flatMap((block) => block.notes);
  const ids = [...new Set(blocks.flatMap((block) => block.accounts.map(({ id }) => id)))];
  const details = {
    codeCommitment: wordMessage(ZERO_WORD),
    storageRequest: { case: "allStorageMaps", value: true },
  } as const;
  const prefixes = blocks.flatMap((block) => block.nullifiers.map(nullifierPrefix));

  const answers: unknown[] = [
    (await gateway.call(method.syncNotes, { blockRange, noteTags: [0, 1, 2, 3, 9] })).blocks,
    (await gateway.call(method.syncNullifiers, { blockRange, prefixLen: 16, nullifiers: prefixes })).nullifiers,
    (await gateway.call(method.syncTransactions, { blockRange, accountIds: ids.map(accountIdMessage) })).transactions,
  ];
  for (let at = 0; at < notes.length; at += 100) {
    const noteIds = notes.slice(at, at + 100).map(({ id }) => ({ id: wordMessage(id) }));
    const found = (await gateway.call(method.getNotesById, { noteIds })).notes;
    expect(found).toHaveLength(noteIds.length);
    answers.push(found);
  }
  for (const { scriptRoot } of new Map(notes.map((note) => [toHex(note.scriptRoot), note])).values()) {
    answers.push(await gateway.call(method.getNoteScriptByRoot, { root: wordMessage(scriptRoot) }));
  }
  for (const id of [faucet, ...Array.from({ length: OWNERS }, (_, n) => ownerOf(n))]) {
    if (!chain.account(id, tip)) continue;
    answers.push(
      await gateway.call(method.getAccount, { accountId: accountIdMessage(id), blockNum: { blockNum: tip }, details }),
    );
  }
  const scan = await gateway.fetch(`/v1/0x${toHex(chain.genesis)}/scan/0-${tip < 255 ? 63 : 255}`);
  expect(scan.status).toBe(200);
  return [...answers, await scan.bytes()].map((answer) => JSON.stringify(answer, plain));
}

const plain = (_: string, value: unknown) =>
  value instanceof Uint8Array ? toHex(value) : typeof value === "bigint" ? String(value) : value;

/**
 * Every version of account state in the pool that a read within the history window can see, once for each database
 * that has it. A row that a move lost, left behind or brought back to life shows here.
 */
export async function visibleState(chain: Forge): Promise<string[]> {
  const oldest = chain.tip.blockNum - HISTORY_BLOCKS;
  const sql = `select key || ' ' || block || ' ' || hex(value) from state where block > ?1 or length(value) > 0 and
    not exists (select 1 from state newer where newer.key = state.key and newer.block > state.block and newer.block <= ?1)`;
  const rows: string[] = [];
  for (const db of databasesInUse()) {
    // A spare has no tables.
    if (!(await db.prepare("select 1 from sqlite_master where name = 'state'").first())) continue;
    const removed = (await db.prepare("select tree from removed_trees").raw<[string]>()).flat();
    const all = (await db.prepare(sql).bind(oldest).raw<[string]>()).flat();
    // When the rows of a removed map go depends on when their shard is next written.
    rows.push(...all.filter((row) => !removed.some((tree) => row.startsWith(`${tree}:`, 2))));
  }
  return rows.sort();
}
