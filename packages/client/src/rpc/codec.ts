// Protobuf from generated tables. It makes the same objects as protobuf-es, whose descriptors and reflection would
// add half as much again to the client's size.

import type { Message, MessageInitShape } from "@bufbuild/protobuf";
import type { GenMessage } from "@bufbuild/protobuf/codegenv2";
import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import { messageOf, ProtocolError } from "#protocol/wire";
import { MESSAGES } from "../gen/schema.ts";

type Fields = Record<string, unknown>;
type Scalar = keyof typeof SCALARS;

const LENGTH_DELIMITED = 2;
const SCALARS = {
  bool: { wireType: 0, zero: false },
  int32: { wireType: 0, zero: 0 },
  uint32: { wireType: 0, zero: 0 },
  uint64: { wireType: 0, zero: 0n },
  fixed64: { wireType: 1, zero: 0n },
  bytes: { wireType: LENGTH_DELIMITED, zero: /* @__PURE__ */ new Uint8Array() },
  string: { wireType: LENGTH_DELIMITED, zero: "" },
  fixed32: { wireType: 5, zero: 0 },
} as const;

/** Two bytes can make an object, so the size of a message does not bound its memory well. A full block has fewer. */
const MAX_VALUES = 4_000_000;

const isScalar = (type: string): type is Scalar => type in SCALARS;

/** Byte fields are views of `bytes`. */
export function decode<T extends Message>(typeName: T["$typeName"], bytes: Uint8Array): T {
  try {
    return read(typeName, new BinaryReader(bytes), bytes.length, { values: 0 }) as T;
  } catch (error) {
    throw new ProtocolError(typeName, `cannot be decoded (${messageOf(error)})`);
  }
}

export function encode<T extends Message>(typeName: T["$typeName"], init: MessageInitShape<GenMessage<T>>): Uint8Array {
  return write(typeName, init as Fields, new BinaryWriter()).finish();
}

function blank(typeName: string): Fields {
  const message: Fields = { $typeName: typeName };
  for (const [, name, type, kind, oneof] of MESSAGES[typeName]) {
    if (oneof) message[oneof] = { case: undefined };
    else if (kind === "list") message[name] = [];
    else if (kind === "map") message[name] = Object.create(null);
    else if (!kind && isScalar(type)) message[name] = SCALARS[type].zero;
  }
  return message;
}

function read(typeName: string, reader: BinaryReader, end: number, count: { values: number }): Fields {
  const message = blank(typeName);
  const readValue = (type: string) => {
    if (++count.values > MAX_VALUES) throw new Error(`it has more than ${MAX_VALUES} values`);
    return isScalar(type) ? reader[type]() : read(type, reader, reader.uint32() + reader.pos, count);
  };
  while (reader.pos < end) {
    const [no, wireType] = reader.tag();
    const field = MESSAGES[typeName].find(([number]) => number === no);
    if (!field) {
      const data = reader.skip(wireType, no);
      // The first is enough to tell a later version of a oneof from a missing one.
      message.$unknown ??= [{ no, wireType, data }];
      continue;
    }
    const [, name, type, kind, oneof] = field;
    if (wireType !== (isScalar(type) ? SCALARS[type].wireType : LENGTH_DELIMITED)) {
      if (kind !== "list" || wireType !== LENGTH_DELIMITED) throw new Error(`${name} has wire type ${wireType}`);
      const packedEnd = reader.uint32() + reader.pos;
      while (reader.pos < packedEnd) (message[name] as unknown[]).push(readValue(type));
      continue;
    }
    const value = readValue(type);
    if (oneof) message[oneof] = { case: name, value };
    else if (kind === "list") (message[name] as unknown[]).push(value);
    else if (kind === "map") (message[name] as Fields)[(value as Fields).key as string] = (value as Fields).value;
    else message[name] = value;
  }
  if (reader.pos > end) throw new Error(`a field overruns its ${typeName}`);
  return message;
}

/** The client sends no maps. */
function write(typeName: string, message: Fields, writer: BinaryWriter): BinaryWriter {
  for (const [number, name, type, kind, oneof] of MESSAGES[typeName]) {
    const chosen = oneof ? (message[oneof] as Fields | undefined) : { case: name, value: message[name] };
    if (chosen?.case !== name || chosen.value === undefined) continue;
    const values = (kind === "list" ? chosen.value : [chosen.value]) as never[];
    if (!isScalar(type)) {
      for (const value of values) write(type, value, writer.tag(number, LENGTH_DELIMITED).fork()).join();
    } else if (kind === "list" && values.length > 0) {
      writer.tag(number, LENGTH_DELIMITED).fork();
      for (const value of values) writer[type](value);
      writer.join();
    } else {
      for (const value of values) {
        const isZero = !value || (value as Uint8Array).length === 0;
        if (kind || !isZero) writer.tag(number, SCALARS[type].wireType)[type](value);
      }
    }
  }
  return writer;
}
