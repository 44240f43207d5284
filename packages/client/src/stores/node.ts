// What the stores that live in a file share.

import { ClientError, messageOf } from "../errors.ts";

export const FOREIGN = "it is some other file, and was left as it is";
export const DAMAGED = "it is damaged, and was left as it is; restore it, or move it away to start afresh";

/** By the code that opens a system error's message. A write makes a new file beside the store. */
const REASONS: Record<string, string | undefined> = {
  EBUSY: "it is mounted by itself, so a write cannot replace it; mount its folder instead",
  EACCES: "permission denied; both it and its folder must be writable",
  EROFS: "its folder is on a read-only file system",
  ENOENT: "its folder does not exist (no such file or directory)",
  ENOSPC: "the disk is full",
};

/** A module of Node's. Not an import, which a bundler for browsers or Workers would try to follow. */
export const builtin: NodeJS.Process["getBuiltinModule"] = (name: string) => {
  const module = globalThis.process?.getBuiltinModule?.(name);
  if (!module) throw new Error("a file store needs Node 22.19 or later");
  return module;
};

export function fileFailure(path: string, cause: unknown, reason = REASONS[messageOf(cause).split(":")[0]]): never {
  if (cause instanceof ClientError) throw cause;
  throw new ClientError("store-failed", `cannot use the store ${path}: ${reason ?? messageOf(cause)}`, { cause });
}
