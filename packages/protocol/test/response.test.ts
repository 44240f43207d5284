import { expect, test } from "vitest";
import { concat } from "#merkle/bytes";
import { frame, TRAILERS_FLAG } from "../src/grpc-web/frames.ts";
import { isGrpcWeb, ResponseReader, readStatus } from "../src/grpc-web/response.ts";

const trailers = (text: string) => frame(new TextEncoder().encode(text), TRAILERS_FLAG);
const [one, two] = [Uint8Array.of(1), Uint8Array.of(2, 2)];

test("messages come out and the status is read, wherever the body is cut into chunks", () => {
  const status = "Grpc-Status: 3\r\ngrpc-message: n%C3%B6%3A%20no\r\ngrpc-status-details-bin: Ag\r\n";
  const body = concat([frame(one), frame(two), trailers(status), frame(one)]);
  for (let cut = 0; cut <= body.length; cut++) {
    const reader = new ResponseReader(new Headers(), 100);
    expect([...reader.messages(body.subarray(0, cut)), ...reader.messages(body.subarray(cut))]).toEqual([one, two]);
    expect(readStatus(reader.trailers)).toEqual({ code: 3, text: "nö: no", details: "Ag" });
  }
});

test("a status in the headers ends the call, and a badly encoded message is kept", () => {
  const headers = new Headers({ "grpc-status": "8", "grpc-message": "100%", "grpc-status-details-bin": "<b>" });
  expect(isGrpcWeb(429, headers)).toBe(true);
  expect(readStatus(new ResponseReader(headers, 100).trailers)).toEqual({ code: 8, text: "100%" });
});

test.each(["", "17", "-1", "0x1", "00"])("%j is no status", (code) => {
  expect(readStatus(new Map([["grpc-status", code]]))).toBeUndefined();
});

test("a compressed frame is refused", () => {
  expect(() => [...new ResponseReader(new Headers(), 100).messages(frame(one, 1))]).toThrow("compressed frame");
});
