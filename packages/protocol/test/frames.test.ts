import * as fc from "fast-check";
import { expect, test } from "vitest";
import { concat } from "#merkle/bytes";
import { type Frame, FrameReader, FrameTooLargeError, frame, parseTrailers } from "../src/grpc-web/frames.ts";

const SEEDED = { seed: 1, numRuns: 500 };
const chunkSizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

function readInChunks(reader: FrameReader, bytes: Uint8Array, sizes: number[]): Frame[] {
  const frames: Frame[] = [];
  for (let at = 0, i = 0; at < bytes.length; at += sizes[i++ % sizes.length]) {
    frames.push(...reader.push(bytes.subarray(at, at + sizes[i % sizes.length])));
  }
  return frames;
}

test("a frame is a flag, a big-endian length and the message", () => {
  expect([...frame(new Uint8Array(258).fill(7), 0x80).subarray(0, 6)]).toEqual([0x80, 0, 0, 1, 2, 7]);
});

test("frames survive any chunking", async () => {
  const frames = fc.array(fc.tuple(fc.nat(255), fc.uint8Array({ maxLength: 60, size: "max" })));
  const property = fc.property(frames, chunkSizes, (sent, sizes) => {
    const reader = new FrameReader(60);
    const got = readInChunks(reader, concat(sent.map(([flag, payload]) => frame(payload, flag))), sizes);
    expect(got.map(({ flag, payload }) => [flag, payload])).toEqual(sent);
    expect(reader.pending).toBe(0);
  });
  await fc.assert(property, SEEDED);
});

test("arbitrary bytes are read as a reader with all of them in hand would", async () => {
  const mostlyZero = fc.oneof({ weight: 8, arbitrary: fc.constant(0) }, fc.nat(12), fc.nat(255));
  const property = fc.property(fc.array(mostlyZero, { maxLength: 40, size: "max" }), chunkSizes, (values, sizes) => {
    const bytes = Uint8Array.from(values);
    const reader = new FrameReader(10);
    const expected: Frame[] = [];
    let at = 0;
    while (at + 5 <= bytes.length) {
      const length = new DataView(bytes.buffer).getUint32(at + 1);
      if (length > 10) return void expect(() => readInChunks(reader, bytes, sizes)).toThrow(FrameTooLargeError);
      if (at + 5 + length > bytes.length) break;
      expected.push({ flag: bytes[at], payload: bytes.slice(at + 5, at + 5 + length) });
      at += 5 + length;
    }
    expect(readInChunks(reader, bytes, sizes)).toEqual(expected);
    expect(reader.pending).toBe(bytes.length - at);
  });
  await fc.assert(property, SEEDED);
});

test("an oversized frame is refused on its header alone", () => {
  const header = Uint8Array.of(0, 255, 255, 255, 255);
  expect(() => new FrameReader(100).push(header)).toThrow("frame: has 4294967295 bytes, over the limit of 100");
});

test("trailers", () => {
  const parse = (text: string) => Object.fromEntries(parseTrailers(new TextEncoder().encode(text)));
  expect(parse("Grpc-Status: 3\r\ngrpc-message:a: b%20c\r\n")).toEqual({
    "grpc-status": "3",
    "grpc-message": "a: b%20c",
  });
  expect(() => parse("<html>")).toThrow("name: value");
});
