// Replacing a file that several processes share, so that no write that was acknowledged is ever lost.
//
// The lock is a folder beside the file. A writer creates its next version of the file in that folder, under a name of
// its own, and holds the lock if it then finds nothing else there. Only then does it read the file. It commits by
// renaming its version over the file. To break the lock of a writer that seems dead is to delete that writer's
// version. So a writer that was only slow cannot commit what it read before: its rename fails, and it starts again.

import { sleep } from "../async.ts";
import { builtin } from "./node.ts";

/** A lock is held for one write. One as old as this was probably left by a process that died. */
const STALE_LOCK_MS = 10_000;
const LOCK_POLL_MS = 20;
const MAX_LOST_LOCKS = 5;
const VERSION_NAME = /^[0-9a-f-]{36}\.partial$/;

export const fileSystem = () => builtin("node:fs/promises");

/** A catch handler that turns these system errors into `undefined`. */
export const allow =
  (...codes: string[]) =>
  (error: { code?: string }) => {
    if (!codes.includes(error.code ?? "")) throw error;
    return undefined;
  };

/**
 * Replaces the file with what `update` returns, which may be called again. If that is nothing, the file stays and the
 * result is false. Readers, and a restart after a crash, find the old file or the new one.
 */
export async function replaceFile(path: string, update: () => Promise<Uint8Array | undefined>): Promise<boolean> {
  const fs = fileSystem();
  // A rename would replace a symbolic link, not the file behind it.
  const target = (await fs.realpath(path).catch(allow("ENOENT"))) ?? path;
  const lock = `${target}.lock`;
  for (let lost = 0; lost < MAX_LOST_LOCKS; lost++) {
    await makeFolder(lock);
    const version = `${lock}/${crypto.randomUUID()}.partial`;
    const handle = await fs.open(version, "wx", 0o600).catch(allow("ENOENT"));
    try {
      if (!handle || (await fs.readdir(lock).catch(allow("ENOENT")))?.length !== 1) continue;
      const bytes = await update();
      if (!bytes) return false;
      await handle.writeFile(bytes);
      await handle.sync();
      await handle.close();
      if (!(await fs.rename(version, target).then(() => true, allow("ENOENT")))) continue;
      // The rename outlasts a power cut only once its folder is flushed. Windows cannot open a folder for that.
      const folder = await fs.open(target.replace(/[^/\\]*$/, ".")).catch(() => {});
      await folder?.sync().catch(() => {});
      await folder?.close();
      return true;
    } finally {
      await handle?.close();
      await release(lock, [version]);
    }
  }
  throw new Error(`other writers took its lock ${MAX_LOST_LOCKS} times during one write`);
}

async function makeFolder(lock: string): Promise<void> {
  const fs = fileSystem();
  while (!(await fs.mkdir(lock).then(() => true, allow("EEXIST")))) {
    const stats = await fs.lstat(lock).catch(allow("ENOENT"));
    if (stats && Math.abs(Date.now() - stats.mtimeMs) > STALE_LOCK_MS) {
      const names = (await fs.readdir(lock).catch(allow("ENOENT"))) ?? [];
      const foreign = names.find((name) => !VERSION_NAME.test(name));
      if (foreign) throw new Error(`its lock, the folder ${lock}, holds ${foreign}, which no client put there`);
      await release(
        lock,
        names.map((name) => `${lock}/${name}`),
      );
    } else await sleep(LOCK_POLL_MS);
  }
}

/** The folder stays if another writer's version is in it by now. */
async function release(lock: string, versions: string[]): Promise<void> {
  const fs = fileSystem();
  for (const version of versions) await fs.rm(version, { force: true });
  await fs.rmdir(lock).catch(allow("ENOENT", "ENOTEMPTY", "EEXIST"));
}
