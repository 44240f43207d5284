// The downloads that mirrors and indexers take: the chain's own data behind the preamble.
//
//   tile    = level u8, index u32, width u16, the tile's nodes in post-order
//   headers = count u16, a header and its signatures for each block
//   script  = a NoteScript message
import { FileWriter } from "./codec.ts";
import { type SignedHeader, writeSignedHeader } from "./signed-header.ts";

export function encodeTile(
  { level, index, width }: { level: number; index: number; width: number },
  nodes: Uint8Array,
): Uint8Array<ArrayBuffer> {
  return new FileWriter("tile").u8(level).u32(index).u16(width).bytes(nodes).finish();
}

export function encodeHeaders(headers: readonly SignedHeader[]): Uint8Array<ArrayBuffer> {
  const file = new FileWriter("headers").u16(headers.length);
  for (const header of headers) writeSignedHeader(file, header);
  return file.finish();
}

export function encodeScript(message: Uint8Array): Uint8Array<ArrayBuffer> {
  return new FileWriter("script").bytes(message).finish();
}
