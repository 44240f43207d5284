// A checker that passes everything would look just like a gateway that conforms.
import { describe, expect, it } from "vitest";
import { answerOf } from "../reference/answer.ts";
import type { Endpoint } from "../reference/grpc-web.ts";
import { decode, encode, type Message, typesOf } from "../reference/protobuf.ts";
import { digestOf } from "./recording.ts";

describe("the checker's decoder", () => {
  const status = (hex: string) => () => decode(typesOf("Status").outputType, Buffer.from(hex, "hex"));

  it("reads fields in any order, and a zero as absent", () => {
    expect(JSON.stringify(status("1d07000000" + "0a0178")())).toBe('{"version":"x","chain_tip":7}');
    expect(status("1d00000000")()).toEqual({});
  });

  it.each([
    ["7801", "unknown field 15"],
    ["1202" + "7801", "unknown field 15 in .primitives.Word"],
    ["1807", "chain_tip has wire type 0"],
    ["1d07000000" + "1d07000000", "chain_tip is sent 2 times"],
    ["0a0578", "premature EOF"],
  ])("refuses %s", (hex, error) => expect(status(hex)).toThrow(error));
});

describe("the checker's paging", () => {
  const method = "SyncNullifiers";
  const call = { method, request: { block_range: { block_from: 2, block_to: 9 } } };
  const page = (cursor: number, ...heights: number[]): Message => ({
    pagination_info: { chain_tip: 9, block_num: cursor },
    nullifiers: heights.map((block_num) => ({ block_num })),
  });
  function serving(...pages: Message[]): Endpoint {
    const encoded = pages.map((each) => encode(typesOf(method).outputType, each));
    return async () => ({ code: 0, text: "", detail: "", messages: encoded.splice(0, 1) });
  }
  const digest = async (...pages: Message[]) => digestOf(await answerOf(serving(...pages), call));

  it("ignores where pages are cut, but not what they hold", async () => {
    const whole = await digest(page(9, 3, 5));
    expect(await digest(page(4, 3), page(9, 5))).toBe(whole);
    expect(await digest(page(9, 3, 6))).not.toBe(whole);
    expect(await digest(page(9, 3))).not.toBe(whole);
  });

  it.each([
    [page(9, 5, 3), "out of order"],
    [page(9, 1), "out of order or range"],
    [page(4, 5), "out of order or range"],
    [page(1), "cursor 1"],
    [page(10), "cursor 10"],
  ])("refuses the page %j", (bad, error) => expect(digest(bad)).rejects.toThrow(error));

  it("lets only a single block exceed the page size", async () => {
    await expect(answerOf(serving(page(9, 3, 4)), call, 10)).rejects.toThrow("a page of");
    expect((await answerOf(serving(page(9, 3, 3)), call, 10)).items).toHaveLength(2);
  });
});
