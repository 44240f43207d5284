import { concat } from "#merkle/bytes";
import { StoreError } from "./errors.ts";

/** The first byte of every structured object and blob that the store writes. Those of earlier formats are still read. */
export const FORMAT_VERSION = 2;

const isKnownFormat = (version: number): boolean => version >= 1 && version <= FORMAT_VERSION;

const PREAMBLE_BYTES = 5;
const encoder = new TextEncoder();
const decoder = new TextDecoder();

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

export function checkFormat(bytes: Uint8Array, what: string): void {
  if (isKnownFormat(bytes[0])) return;
  throw new StoreError("format", `the stored ${what} has format ${bytes[0]}, not ${FORMAT_VERSION}: upgrade Ridgeline`);
}

/** The format version, the head's length as a little-endian u32, the head as JSON, then the body. */
export function sealEnvelope(head: unknown, body: readonly Uint8Array[] = []): Uint8Array {
  const json = encoder.encode(JSON.stringify(head));
  const preamble = new Uint8Array(PREAMBLE_BYTES);
  preamble[0] = FORMAT_VERSION;
  viewOf(preamble).setUint32(1, json.length, true);
  return concat([preamble, json, ...body]);
}

/** Only the follower writes envelopes, so the head's shape is taken on the word of its version. */
export function openEnvelope<Head>(bytes: Uint8Array, what: string): { head: Head; body: Uint8Array } {
  checkFormat(bytes, what);
  const end = PREAMBLE_BYTES + viewOf(bytes).getUint32(1, true);
  return { head: JSON.parse(decoder.decode(bytes.subarray(PREAMBLE_BYTES, end))), body: bytes.subarray(end) };
}
