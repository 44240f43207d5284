import { beforeAll } from "vitest";
import type { Word } from "#merkle/bytes";
import { leafPath, openSmt, openSmtKeys } from "#merkle/smt";
import { describeSmtStore } from "#test/support/smt-suite.ts";
import { bindings, resetStorage } from "#test/support/workerd/rig.ts";
import { queryOn } from "../src/read/query.ts";
import { pathPages, StateSnapshot } from "../src/read/state.ts";
import { pruneState, StateChanges } from "../src/write/state-changes.ts";

const { DB } = bindings;
const query = queryOn(DB, () => {});
let tip = 0;
let trees = 0;

beforeAll(async () => {
  await resetStorage();
  await DB.exec("insert into commits values (0, 4294967295, 0, x'')");
});

// Each batch is a block, and all older versions are pruned at once: the hardest case for stale pages and deletion marks.
describeSmtStore(
  "pages in D1",
  () => {
    const tree = `test:${trees++}`;
    const snapshotOf = async (keys: readonly Word[]) => {
      const state = new StateSnapshot(query, tip);
      await state.read({
        keys: [...pathPages(tree, ""), ...keys.flatMap((key) => pathPages(tree, leafPath(key)))],
        spines: true,
      });
      return [state.pages(tree), state.spines(tree)] as const;
    };
    return {
      async apply(writes) {
        tip++;
        const changes = new StateChanges(query, tip, tip);
        await changes.load(pathPages(tree, ""));
        await changes.loadPaths(writes.map(([key]) => ({ tree, path: leafPath(key) })));
        const { root } = changes.update(tree, tip, writes);
        const statements = [...changes.inserts(), ...pruneState(tip, changes.pruningQuota)];
        await DB.batch(statements.map(({ sql, params }) => DB.prepare(sql).bind(...params)));
        return root;
      },
      open: async (key) => openSmt(...(await snapshotOf([key])), key),
      openKeys: async (keys) => openSmtKeys(...(await snapshotOf(keys)), keys),
    };
  },
  10,
);
