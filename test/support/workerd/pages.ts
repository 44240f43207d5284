import { type DescMethod, type MessageInitShape, type MessageShape, toBinary } from "@bufbuild/protobuf";
import type { PaginationInfo } from "#protocol/messages";
import type { Isolate } from "./rig.ts";

export const PAGE_BYTES = 4 << 20;

export interface Page<Method extends DescMethod> {
  answer: MessageShape<Method["output"]>;
  cursor: number;
  bytes: number;
}

/** Every page of a range call, following the cursor as a wallet does. */
export async function allPages<Method extends DescMethod>(
  gateway: Isolate,
  method: Method,
  request: MessageInitShape<Method["input"]>,
  from: number,
  to: number,
): Promise<Page<Method>[]> {
  const pages: Page<Method>[] = [];
  for (let blockFrom = from; blockFrom <= to; ) {
    const answer = await gateway.call(method, { ...request, blockRange: { blockFrom, blockTo: to } });
    const cursor = (answer as { paginationInfo?: PaginationInfo }).paginationInfo?.blockNum ?? -1;
    if (cursor < blockFrom || cursor > to) throw new Error(`the cursor ${cursor} is outside ${blockFrom} to ${to}`);
    pages.push({ answer, cursor, bytes: toBinary(method.output, answer).length });
    blockFrom = cursor + 1;
  }
  return pages;
}
