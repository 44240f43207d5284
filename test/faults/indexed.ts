// A chain with every case of the look-up indexes, the twin of their rows, and storage as an earlier release leaves it.
import { Forge, type ForgedNote, fungible, p2id, p2ide, privateAccount, type TransactionSpec } from "#forge";
import { toHex, type Word } from "#merkle/bytes";
import { type AccountId, accountIdToHex } from "#protocol/account";
import { CHECKPOINT_KEY, encodeCheckpoint, type Layout } from "#store/format";
import { bindings, databasesInUse, publishedCheckpoint } from "../support/workerd/rig.ts";
import { faucet, present } from "./story.ts";

const TABLES = {
  transaction_ids: "hex(id) || ' ' || block || ' ' || hex(account)",
  spends: "hex(note_id) || ' ' || is_erased || ' ' || block || ' ' || hex(account) || ' ' || hex(transaction_id)",
  payments:
    "hex(target) || ' ' || (pos >> 20) || ' ' || (pos & 0xfffff) || ' ' || hex(note_id) || ' ' || hex(transaction_id)",
};

const hexOf = (value: Word | AccountId | number) =>
  typeof value === "number" ? value : value instanceof Uint8Array ? toHex(value) : accountIdToHex(value).slice(2);

export const payerOf = (n: number) => privateAccount(`payer ${n % 7}`);
export const payeeOf = (n: number) => privateAccount(`payee ${n % 5}`);

/**
 * Every third block up to `tip` has two transactions. `rows` are noted from what each block was told to hold, with no
 * look at its bytes.
 */
export function indexedChain(tip: number): { chain: Forge; rows: (from?: number, to?: number) => string[] } {
  const chain = new Forge();
  const all: { blockNum: number; row: string }[] = [];
  let before: ForgedNote[] = [];
  for (let n = 1; chain.tip.blockNum + 3 <= tip; n++) {
    chain.empty(2);
    const [payer, payee, asset] = [payerOf(n), payeeOf(n), fungible(faucet, n)];
    const notes = [
      { ...p2id(payee, asset), public: false },
      p2id(payee, asset),
      { tag: 1, script: 1 },
      { ...p2ide(payee, payer, [0, 0], asset), tag: 5 },
      { ...p2id(payee, asset), storage: [1] },
      { tag: 2, public: false },
      p2id(payee, asset),
    ].map((spec) => chain.note(payer, spec));
    const [hidden, paid, plain, , , shown] = before;
    const erased = notes[6];
    const consume: TransactionSpec["consume"] = paid ? [hidden, paid, plain, { unauthenticated: shown }] : [];
    const { blockNum, transactions } = chain.block({
      transactions: [
        { account: payer, notes },
        { account: payee, consume: [...consume, erased] },
      ],
    });
    const add = (table: keyof typeof TABLES, ...values: (Word | AccountId | number)[]) =>
      all.push({ blockNum, row: [table, ...values.map(hexOf)].join(" ") });
    const [paying, consuming] = transactions.map(({ id }) => id);
    add("transaction_ids", paying, blockNum, payer);
    add("transaction_ids", consuming, blockNum, payee);
    for (const order of [1, 3]) add("payments", payee, blockNum, order, notes[order].id, paying);
    for (const { id } of paid ? [paid, plain, shown] : []) add("spends", id, 0, blockNum, payee, consuming);
    add("spends", erased.id, 1, blockNum, payee, consuming);
    before = notes;
  }
  const rows = (from = 0, to = tip) =>
    all.flatMap(({ blockNum, row }) => (blockNum >= from && blockNum <= to ? row : [])).sort();
  return { chain, rows };
}

export async function storedLayout(): Promise<Layout> {
  const stored = await bindings.DB.prepare("select layout from commits").first<string>("layout");
  return JSON.parse(present(stored ?? undefined)).layout;
}

/** The rows that a reader can find: those that lie in the shard of their key. */
export async function indexRows(): Promise<string[]> {
  const { shards } = await storedLayout();
  const rows: string[] = [];
  for (const [i, { database, from }] of shards.entries()) {
    for (const [table, row] of Object.entries(TABLES)) {
      const found = await databasesInUse()[database].prepare(`select lower(${row}) from ${table}`).raw<[string]>();
      const own = found.flat().filter((row) => from <= row && row < (shards[i + 1]?.from ?? "g"));
      rows.push(...own.map((row) => `${table} ${row}`));
    }
  }
  return rows.sort();
}

/** Deletes the indexes' rows, but for those of blocks up to `kept`, and rewrites the layout in D1 and in the checkpoint. */
export async function forgetIndexes(
  edit: (layout: Layout) => Partial<Layout> = () => ({ indexes: undefined }),
  kept = -1,
) {
  const before = await storedLayout();
  for (const database of Object.keys(before.databases)) {
    const db = databasesInUse()[Number(database)];
    const blockOf = (table: string) => (table === "payments" ? "pos >> 20" : "block");
    await db.batch(
      Object.keys(TABLES).map((table) => db.prepare(`delete from ${table} where ${blockOf(table)} > ${kept}`)),
    );
  }
  const layout = { ...before, ...edit(before) };
  await bindings.DB.prepare("update commits set layout = ?1")
    .bind(JSON.stringify({ id: "earlier", layout }))
    .run();
  await bindings.BUCKET.put(CHECKPOINT_KEY, encodeCheckpoint({ ...present(await publishedCheckpoint()), layout }));
}
