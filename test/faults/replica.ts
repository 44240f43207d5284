import { applyD1Migrations } from "cloudflare:test";
import { bindingName } from "#store/format";
import type { Interceptor, StorageCall } from "../support/workerd/probe.ts";
import { bindings, databasesInUse } from "../support/workerd/rig.ts";

const { REPLICA } = bindings as typeof bindings & { REPLICA: D1Database };

/**
 * A second real database, fed from a log of the primary's transactions. It lags as far as D1 allows: it applies a
 * transaction only when a session's bookmark demands it.
 */
export class Replica {
  /** Transactions not applied yet, each with the primary's bookmark from just before it. */
  readonly backlog: { after: string; statements: StorageCall["statements"] }[] = [];
  #applying: Promise<unknown> = applyD1Migrations(REPLICA, bindings.MIGRATIONS);

  readonly #name: string;
  readonly #primary: D1Database;

  /** Of the database with this number in the pool. */
  constructor(database = 0) {
    this.#name = bindingName(database);
    this.#primary = databasesInUse()[database];
  }

  /** For the follower's probe. */
  readonly record: Interceptor = async (call, perform) => {
    if (call.database !== this.#name || !call.isWrite) return perform();
    const session = this.#primary.withSession("first-primary");
    await session.prepare("select 1").all();
    const result = await perform();
    this.backlog.push({ after: String(session.getBookmark()), statements: call.statements });
    return result;
  };

  /** For an isolate's binding of that database. Like D1, it sends a query to the primary unless a session lets a replica answer. */
  readonly binding = {
    prepare: (sql: string) => this.#primary.prepare(sql),
    withSession: (start = "first-unconstrained") => {
      if (start === "first-primary") return this.#primary.withSession(start);
      const raw = async (sql: string, params: unknown[]) => {
        if (start !== "first-unconstrained") this.#reach(start);
        await this.#applying;
        return REPLICA.prepare(sql)
          .bind(...params)
          .raw();
      };
      return { prepare: (sql: string) => ({ bind: (...params: unknown[]) => ({ raw: () => raw(sql, params) }) }) };
    },
  } as unknown as D1Database;

  /** Bookmarks sort as text, oldest first. */
  #reach(bookmark: string): void {
    const due = this.backlog.splice(0, this.backlog.findLastIndex(({ after }) => after < bookmark) + 1);
    for (const { statements } of due) {
      const bound = statements.map(({ sql, params }) => REPLICA.prepare(sql).bind(...params));
      this.#applying = this.#applying.then(() => REPLICA.batch(bound));
    }
  }
}
