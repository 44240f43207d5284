import { toHex } from "#merkle/bytes";
import { sleep } from "../async.ts";
import { ClientError, messageOf } from "../errors.ts";
import { applyChanges, type Store } from "./store.ts";

const KIND = "ridgeline-client-store";
const MAX_FILE_BYTES = 256 * 1024 * 1024;
/** A lock is held for one write. One as old as this was left by a process that died. */
const STALE_LOCK_MS = 10_000;
const LOCK_POLL_MS = 20;

/** Not an import, which a bundler for browsers or Workers would try to follow. */
function fileSystem() {
  const fs = globalThis.process?.getBuiltinModule?.("node:fs/promises");
  if (!fs) throw new Error("a file store needs Node 22.3 or later");
  return fs;
}

/** A catch handler that turns one system error into `undefined`. */
const allow = (code: string) => (error: { code?: string }) => {
  if (error.code !== code) throw error;
  return undefined;
};

/**
 * One JSON file, replaced whole by each write and readable by its owner only. Processes can share it. A missing or
 * empty file is an empty store; any other file that is not an intact store is an error, and is never written to.
 */
export function fileStore(path: string): Store {
  const failed = (cause: unknown): never => {
    throw new ClientError("store-failed", `cannot use the store ${path}: ${messageOf(cause)}`, { cause });
  };
  return {
    get: (key) => read(path).then((records) => records.get(key), failed),
    getAll: () => read(path).catch(failed),
    write: (changes, guard) =>
      locked(path, async (target) => {
        const records = await read(target);
        if (!applyChanges(records, changes, guard)) return false;
        await replace(target, records);
        return true;
      }).catch(failed),
  };
}

async function read(path: string): Promise<Map<string, string>> {
  const fs = fileSystem();
  const stats = await fs.stat(path).catch(allow("ENOENT"));
  if (stats && !stats.isFile()) throw new Error("it is not a file");
  if (!stats?.size) return new Map();
  if (stats.size > MAX_FILE_BYTES) throw new Error(`it has more than ${MAX_FILE_BYTES} bytes`);

  const bytes = await fs.readFile(path);
  // Copying through a Windows shell or editor can add a byte-order mark, and change the encoding to UTF-16.
  const text = new TextDecoder({ 255: "utf-16le", 254: "utf-16be" }[bytes[0]]).decode(bytes);
  if (!text.includes(KIND)) throw new Error("it is some other file, and was left as it is");
  try {
    const file = JSON.parse(text);
    const records = new Map<string, string>(Object.entries(file.records));
    if (file.kind === KIND && file.sha256 === (await checksum(records))) return records;
  } catch {}
  throw new Error("it is damaged, and was left as it is; restore it, or move it away to start afresh");
}

async function checksum(records: Map<string, string>): Promise<string> {
  const text = JSON.stringify([...records].sort(([a], [b]) => (a < b ? -1 : 1)));
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text))));
}

/** Readers, and a restart after a crash, find the old file or the new one. */
async function replace(path: string, records: Map<string, string>): Promise<void> {
  const fs = fileSystem();
  const file = { kind: KIND, sha256: await checksum(records), records: Object.fromEntries(records) };
  const text = `${JSON.stringify(file, undefined, 1)}\n`;
  if (text.length > MAX_FILE_BYTES) throw new Error(`it would have more than ${MAX_FILE_BYTES} bytes`);
  const partial = `${path}.${crypto.randomUUID()}.partial`;
  try {
    await fs.writeFile(partial, text, { mode: 0o600, flush: true });
    await fs.rename(partial, path);
  } finally {
    await fs.rm(partial, { force: true });
  }
}

async function locked<T>(path: string, run: (target: string) => Promise<T>): Promise<T> {
  const fs = fileSystem();
  // A rename would replace a symbolic link, not the file behind it.
  const target = (await fs.realpath(path).catch(allow("ENOENT"))) ?? path;
  const lock = `${target}.lock`;
  // The lock is a folder, and removing a folder fails unless it is empty: no user's file can be lost by its name.
  while (!(await fs.mkdir(lock).then(() => true, allow("EEXIST")))) {
    const stats = await fs.lstat(lock).catch(allow("ENOENT"));
    if (stats && Math.abs(Date.now() - stats.mtimeMs) > STALE_LOCK_MS) await fs.rmdir(lock).catch(allow("ENOENT"));
    else await sleep(LOCK_POLL_MS);
  }
  try {
    return await run(target);
  } finally {
    await fs.rmdir(lock).catch(allow("ENOENT"));
  }
}
