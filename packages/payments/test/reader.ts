// An application as a process of its own: reader.ts OPTIONS_AS_JSON STORE BOOKS. It writes its credits and its `seq` together.
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { Payments, sqliteStore } from "#payments";

const [options, store, path] = process.argv.slice(2);
const books = existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : { seq: 0, credited: [], shipped: [] };
const payments = new Payments({ ...JSON.parse(options), store: sqliteStore(store) });
for await (const { seq, type, payment, invoice } of payments.watch({ after: books.seq, intervalMs: 50 })) {
  if (type === "payment.settled") books.credited.push(payment.id);
  if (type === "invoice.paid") books.shipped.push([invoice.reference, invoice.paidBy]);
  writeFileSync(`${path}.next`, JSON.stringify({ ...books, seq }));
  renameSync(`${path}.next`, path);
}
