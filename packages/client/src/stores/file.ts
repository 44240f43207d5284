import { toHex } from "#merkle/bytes";
import { ClientError, messageOf } from "../errors.ts";
import { textOf } from "../text.ts";
import { allow, fileSystem, replaceFile } from "./file-lock.ts";
import { applyChanges, type Store } from "./store.ts";

const KIND = "ridgeline-client-store";
const MAX_FILE_BYTES = 256 * 1024 * 1024;

/** By the code that opens a system error's message. A write makes a new file beside the store, and renames it. */
const REASONS: Record<string, string | undefined> = {
  EBUSY: "it is mounted by itself, so a write cannot replace it; mount its folder instead",
  EACCES: "permission denied; both it and its folder must be writable",
  EROFS: "its folder is on a read-only file system",
  ENOENT: "its folder does not exist (no such file or directory)",
  ENOSPC: "the disk is full",
};

/**
 * One JSON file, replaced whole by each write and readable by its owner only. Processes can share it. A missing or
 * empty file is an empty store; any other file that is not an intact store is an error, and is never written to.
 */
export function fileStore(path: string): Store {
  const failed = (cause: unknown): never => {
    const reason = REASONS[messageOf(cause).split(":")[0]] ?? messageOf(cause);
    throw new ClientError("store-failed", `cannot use the store ${path}: ${reason}`, { cause });
  };
  return {
    get: (key) => read(path).then((records) => records.get(key), failed),
    getAll: () => read(path).catch(failed),
    write: (changes, guard) =>
      replaceFile(path, async () => {
        const records = await read(path);
        return applyChanges(records, changes, guard) ? serialize(records) : undefined;
      }).catch(failed),
  };
}

async function read(path: string): Promise<Map<string, string>> {
  const fs = fileSystem();
  const stats = await fs.stat(path).catch(allow("ENOENT"));
  if (stats && !stats.isFile()) throw new Error("it is not a file");
  if (!stats?.size) return new Map();
  if (stats.size > MAX_FILE_BYTES) throw new Error(`it has more than ${MAX_FILE_BYTES} bytes`);

  const text = textOf(await fs.readFile(path));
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

async function serialize(records: Map<string, string>): Promise<Uint8Array> {
  const file = { kind: KIND, sha256: await checksum(records), records: Object.fromEntries(records) };
  const bytes = new TextEncoder().encode(`${JSON.stringify(file, undefined, 1)}\n`);
  if (bytes.length > MAX_FILE_BYTES) throw new Error(`it would have more than ${MAX_FILE_BYTES} bytes`);
  return bytes;
}
