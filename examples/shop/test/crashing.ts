// The shop, but it dies as by `kill -9` right after the first write to its own database that matches CRASH_AFTER.
import { DatabaseSync, StatementSync } from "node:sqlite";

function crashAfter(sql: string): void {
  if (new RegExp(String(process.env.CRASH_AFTER)).test(sql)) process.kill(process.pid, "SIGKILL");
}

const { exec } = DatabaseSync.prototype;
DatabaseSync.prototype.exec = function (sql) {
  exec.call(this, sql);
  if (this.location()?.endsWith("orders.sqlite")) crashAfter(sql);
};

const { run } = StatementSync.prototype;
StatementSync.prototype.run = function (this: StatementSync, ...values: unknown[]) {
  const result = Reflect.apply(run, this, values);
  crashAfter(this.expandedSQL);
  return result;
};

await import("../main.ts");
