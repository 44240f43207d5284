// The shop's own database. What an event changes is committed together with the event's number, so after a crash at any
// point the event has either had its whole effect, or has had none and will be read again.
import { randomUUID } from "node:crypto";
import { DatabaseSync } from "node:sqlite";
import type { Invoice, Payment, PaymentEvent } from "ridgeline/payments";

type InJson<T> = T extends bigint ? string : { [K in keyof T]: InJson<T[K]> };
const toJson = (value: unknown) => JSON.stringify(value, (_, each) => (typeof each === "bigint" ? `${each}` : each));

export interface Order {
  item: string;
  status: Invoice["status"];
  /** A ticket's code, once the order is paid. */
  ticket: string | null;
  invoice: InJson<Omit<Invoice, "status">>;
  payments: InJson<Payment>[];
}

export type FileKind = "mno" | "proof";

export class Orders {
  readonly #db: DatabaseSync;

  constructor(path: string) {
    this.#db = new DatabaseSync(path, { timeout: 5000 });
    this.#db.exec(`
      PRAGMA journal_mode = WAL;
      PRAGMA synchronous = FULL;
      CREATE TABLE IF NOT EXISTS reader AS SELECT 0 AS seq;
      CREATE TABLE IF NOT EXISTS orders (id TEXT PRIMARY KEY, item TEXT, status TEXT, ticket TEXT, invoice TEXT);
      CREATE TABLE IF NOT EXISTS payments (id TEXT PRIMARY KEY, order_id TEXT, payment TEXT);
      CREATE INDEX IF NOT EXISTS payments_of_order ON payments (order_id);
      CREATE TABLE IF NOT EXISTS unsaved (kind TEXT, payment_id TEXT, PRIMARY KEY (kind, payment_id));
    `);
  }

  /** The number of the last event that has been applied. */
  get seq(): number {
    return Number(this.#all("SELECT seq FROM reader")[0].seq);
  }

  apply(event: PaymentEvent): void {
    this.#db.exec("BEGIN IMMEDIATE");
    try {
      // If a second copy of the shop runs by mistake, only one of the two applies the event.
      const isNew = this.#run("UPDATE reader SET seq = ? WHERE seq < ?", event.seq, event.seq).changes > 0;
      if (isNew && event.invoice) this.#applyInvoice(event.invoice);
      if (isNew && event.payment) this.#applyPayment(event.payment);
      this.#db.exec("COMMIT");
    } finally {
      if (this.#db.isTransaction) this.#db.exec("ROLLBACK");
    }
  }

  #applyInvoice({ reference, status }: Invoice): void {
    this.#run("UPDATE orders SET status = ? WHERE id = ?", status, reference);
    // The goods are handed over here, on `invoice.paid`, and nowhere else.
    if (status === "paid") this.#run("UPDATE orders SET ticket = ? WHERE id = ?", randomUUID(), reference);
  }

  /** Every payment is kept, also one that is for no order: somebody may ask for a refund. */
  #applyPayment(payment: Payment): void {
    const { id, status, invoice } = payment;
    const upsert = "INSERT INTO payments VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET payment = excluded.payment";
    this.#run(upsert, id, invoice?.reference ?? null, toJson(payment));
    this.#run("INSERT OR IGNORE INTO unsaved VALUES ('mno', ?)", id);
    if (status === "settled") this.#run("INSERT OR IGNORE INTO unsaved VALUES ('proof', ?)", id);
  }

  add(id: string, item: string): void {
    this.#run("INSERT INTO orders (id, item, status) VALUES (?, ?, 'open')", id, item);
  }

  setInvoice(id: string, { status, ...invoice }: Invoice): void {
    this.#run("UPDATE orders SET invoice = ? WHERE id = ?", toJson(invoice), id);
  }

  remove(id: string): void {
    this.#run("DELETE FROM orders WHERE id = ?", id);
  }

  get(id: string): Order | undefined {
    const [order] = this.#all("SELECT item, status, ticket, invoice FROM orders WHERE id = ?", id);
    if (!order?.invoice) return undefined;
    const rows = this.#all("SELECT payment FROM payments WHERE order_id = ? ORDER BY rowid DESC LIMIT 20", id);
    const payments = rows.map(({ payment }) => JSON.parse(String(payment))).reverse();
    return { ...order, invoice: JSON.parse(String(order.invoice)), payments } as Order;
  }

  /** The IDs of the payments whose file of this kind is still to be saved. */
  unsaved(kind: FileKind): string[] {
    return this.#all("SELECT payment_id FROM unsaved WHERE kind = ?", kind).map((row) => String(row.payment_id));
  }

  markSaved(kind: FileKind, id: string): void {
    this.#run("DELETE FROM unsaved WHERE kind = ? AND payment_id = ?", kind, id);
  }

  #run(sql: string, ...values: (string | number | null)[]) {
    return this.#db.prepare(sql).run(...values);
  }

  #all(sql: string, ...values: string[]) {
    return this.#db.prepare(sql).all(...values);
  }
}
