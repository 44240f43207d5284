// A strict protobuf codec driven by the node's own descriptor set, so that it shares neither schema nor encoder with
// the gateway. Bytes are hex, 64-bit numbers are decimal text, absent fields stay absent, and a decoded message has
// its keys in schema order: equal messages have equal JSON.
import { readFileSync } from "node:fs";
import { fromBinary } from "@bufbuild/protobuf";
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import {
  type DescriptorProto,
  type FieldDescriptorProto,
  FieldDescriptorProto_Label,
  FileDescriptorSetSchema,
  FieldDescriptorProto_Type as Type,
} from "@bufbuild/protobuf/wkt";

export type Value = string | number | boolean | undefined | Message | Value[];
export type Message = { [field: string]: Value };

interface Scalar {
  wire: WireType;
  zero: Value;
  read(reader: BinaryReader): Value;
  write(writer: BinaryWriter, value: Value): void;
}

interface Field {
  name: string;
  number: number;
  repeated: boolean;
  /** A zero that is sent differs from one that is not. */
  hasPresence: boolean;
  type: Scalar;
}

export const hex = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("hex");

const { Varint, Bit32, Bit64, LengthDelimited } = WireType;
const UINT32: Scalar = { wire: Varint, zero: 0, read: (r) => r.uint32(), write: (w, v) => w.uint32(Number(v)) };
const SCALARS: Partial<Record<Type, Scalar>> = {
  [Type.UINT32]: UINT32,
  [Type.ENUM]: UINT32,
  [Type.BOOL]: { wire: Varint, zero: false, read: (r) => r.bool(), write: (w, v) => w.bool(Boolean(v)) },
  [Type.FIXED32]: { wire: Bit32, zero: 0, read: (r) => r.fixed32(), write: (w, v) => w.fixed32(Number(v)) },
  [Type.UINT64]: { wire: Varint, zero: "0", read: (r) => `${r.uint64()}`, write: (w, v) => w.uint64(`${v}`) },
  [Type.FIXED64]: { wire: Bit64, zero: "0", read: (r) => `${r.fixed64()}`, write: (w, v) => w.fixed64(`${v}`) },
  [Type.STRING]: { wire: LengthDelimited, zero: "", read: (r) => r.string(), write: (w, v) => w.string(`${v}`) },
  [Type.BYTES]: {
    wire: LengthDelimited,
    zero: "",
    read: (r) => hex(r.bytes()),
    write: (w, v) => w.bytes(Buffer.from(`${v}`, "hex")),
  },
};

const messages = new Map<string, Field[]>();
const methods = new Map<string, { inputType: string; outputType: string }>();

const descriptors = readFileSync(new URL("../fixtures/node-service.binpb", import.meta.url));
for (const file of fromBinary(FileDescriptorSetSchema, descriptors).file) {
  for (const message of file.messageType) register(`.${file.package}`, message);
  for (const method of file.service.flatMap((service) => service.method)) methods.set(method.name, method);
}

function register(scope: string, { name, field, nestedType }: DescriptorProto): void {
  messages.set(`${scope}.${name}`, field.map(describeField));
  for (const nested of nestedType) register(`${scope}.${name}`, nested);
}

function describeField(field: FieldDescriptorProto): Field {
  const { name, number, label, typeName } = field;
  const nested: Scalar = {
    wire: LengthDelimited,
    zero: undefined,
    read: (reader) => decode(typeName, reader.bytes()),
    write: (writer, value) => writer.bytes(encode(typeName, value as Message)),
  };
  const type = field.type === Type.MESSAGE ? nested : SCALARS[field.type];
  if (!type) throw new Error(`field ${name} has the unsupported type ${Type[field.type]}`);
  const repeated = label === FieldDescriptorProto_Label.REPEATED;
  return { name, number, repeated, hasPresence: Object.hasOwn(field, "oneofIndex"), type };
}

function lookUp<T>(table: Map<string, T>, name: string): T {
  const found = table.get(name);
  if (!found) throw new Error(`the node's schema has no ${name}`);
  return found;
}

export const typesOf = (method: string) => lookUp(methods, method);

/** Throws on an unknown field, a wrong wire type or a single field sent twice. `T` is the part that the caller reads. */
export function decode<T extends Message = Message>(typeName: string, bytes: Uint8Array): T {
  const fields = lookUp(messages, typeName);
  const seen = fields.map((): Value[] => []);
  for (const reader = new BinaryReader(bytes); reader.pos < reader.len; ) {
    const [number, wire] = reader.tag();
    const at = fields.findIndex((field) => field.number === number);
    if (at < 0) throw new Error(`unknown field ${number} in ${typeName}`);
    const { name, repeated, type } = fields[at];
    if (wire === type.wire) seen[at].push(type.read(reader));
    else if (wire === LengthDelimited && repeated) {
      for (const packed = new BinaryReader(reader.bytes()); packed.pos < packed.len; ) seen[at].push(type.read(packed));
    } else throw new Error(`${typeName}.${name} has wire type ${wire}`);
  }

  const message: Message = {};
  for (const [at, { name, repeated, hasPresence, type }] of fields.entries()) {
    const values = seen[at];
    if (repeated) message[name] = values;
    else if (values.length > 1) throw new Error(`${typeName}.${name} is sent ${values.length} times`);
    else if (values.length === 1 && (hasPresence || values[0] !== type.zero)) message[name] = values[0];
  }
  return message as T;
}

export function encode(typeName: string, message: Message): Uint8Array {
  const fields = lookUp(messages, typeName);
  const stray = Object.keys(message).find((key) => !fields.some(({ name }) => name === key));
  if (stray) throw new Error(`no field ${stray} in ${typeName}`);
  const writer = new BinaryWriter();
  for (const { name, number, type } of fields) {
    const given = message[name] ?? [];
    for (const value of Array.isArray(given) ? given : [given]) type.write(writer.tag(number, type.wire), value);
  }
  return writer.finish();
}
