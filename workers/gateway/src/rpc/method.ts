import type { DescField, DescMessage, DescMethod, MessageShape } from "@bufbuild/protobuf";
import type { Piece } from "#store/answers";
import type { ChainView } from "#store/read";
import type { Scope } from "../http/context.ts";

export interface Call extends Scope {
  /** The chain when the call arrived. A method that needs a later block asks for it with `view.reaching`. */
  view: ChainView;
}

export interface Answer {
  /** Of the response message. */
  fields: readonly Piece[];
  /** No later block or proof can change it. */
  isFinal?: boolean;
}

/** A stream with no last message: it ends when `next` throws. */
export interface Subscription {
  /** The fields of each of the next messages, as soon as there is one. */
  next(): Promise<Piece[][]>;
  /** Ends the wait of a `next` that is under way. */
  cancel(): void;
}

/** A repeated field of the request whose length the node checks before anything else. */
export interface ListLimit {
  field: DescField;
  parameter: string;
  max: number;
}

/** A call that storage answers. */
export type Method = { descriptor: DescMethod; list?: ListLimit } & (
  | { kind: "unary"; answer(request: never, call: Call): Answer | Promise<Answer> }
  /** It refuses a bad request by rejecting, before any message. */
  | { kind: "stream"; open(request: never, call: Call): Promise<Subscription> }
);

export function unary<Input extends DescMessage>(
  descriptor: DescMethod & { input: Input },
  answer: (request: MessageShape<Input>, call: Call) => Answer | Promise<Answer>,
  list?: ListLimit,
): Method {
  return { kind: "unary", descriptor, answer, list };
}

export function stream<Input extends DescMessage>(
  descriptor: DescMethod & { input: Input },
  open: (request: MessageShape<Input>, call: Call) => Promise<Subscription>,
): Method {
  return { kind: "stream", descriptor, open };
}
