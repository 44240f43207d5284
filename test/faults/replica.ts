import { applyD1Migrations } from "cloudflare:test";
import type { Interceptor, StorageCall } from "../support/workerd/probe.ts";
import { bindings } from "../support/workerd/rig.ts";

const { REPLICA } = bindings as typeof bindings & { REPLICA: D1Database };

/**
 * A second real database, fed from a log of the primary's transactions. It lags as far as D1 allows: it applies a
 * transaction only when a session's bookmark demands it.
 */
export class Replica {
  /** Transactions not applied yet, each with the primary's bookmark from just before it. */
  readonly backlog: { after: string; statements: StorageCall["statements"] }[] = [];
  #applying: Promise<unknown> = applyD1Migrations(REPLICA, bindings.MIGRATIONS);

  /** For the follower's probe. */
  readonly record: Interceptor = async (call, perform) => {
    if (call.service !== "d1" || !call.isWrite) return perform();
    const session = bindings.DB.withSession("first-primary");
    await session.prepare("select 1").all();
    const result = await perform();
    this.backlog.push({ after: String(session.getBookmark()), statements: call.statements });
    return result;
  };

  /** For an isolate's `DB`. Like D1, it sends a query to the primary unless a session lets a replica answer. */
  readonly binding = {
    prepare: (sql: string) => bindings.DB.prepare(sql),
    withSession: (start = "first-unconstrained") => {
      if (start === "first-primary") return bindings.DB.withSession(start);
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
