import { toHex } from "#merkle/bytes";
import { textOf } from "../text.ts";
import { allow, fileSystem, replaceFile } from "./file-lock.ts";
import { DAMAGED, FOREIGN, fileFailure } from "./node.ts";
import { applyChanges, type Store } from "./store.ts";

const KIND = "ridgeline-client-store";
const MAX_FILE_BYTES = 256 * 1024 * 1024;

/**
 * One JSON file, replaced whole by each write and readable by its owner only. Processes can share it. A missing or
 * empty file is an empty store; any other file that is not an intact store is an error, and is never written to.
 */
export function fileStore(path: string): Store {
  const failed = (cause: unknown) => fileFailure(path, cause);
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
  if (!text.includes(KIND)) throw new Error(FOREIGN);
  try {
    const file = JSON.parse(text);
    const records = new Map<string, string>(Object.entries(file.records));
    if (file.kind === KIND && file.sha256 === (await checksum(records))) return records;
  } catch {}
  throw new Error(DAMAGED);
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
