import { createReadStream } from "node:fs";
import { reasonOf, UserError } from "#system";

/** A file's first `maxBytes` and one more, which is enough for the caller to refuse a larger file. */
export async function readUpTo(path: string, maxBytes: number): Promise<Buffer> {
  const chunks = await createReadStream(path, { end: maxBytes })
    .toArray()
    .catch((error) => {
      throw new UserError(`Cannot read ${path}: ${reasonOf(error)}.`);
    });
  return Buffer.concat(chunks);
}
