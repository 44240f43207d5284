// The table-driven codec against protobuf-es, on every message that it has.
import {
  create,
  createRegistry,
  type DescField,
  type DescFile,
  type DescMessage,
  fromBinary,
  type Message,
  ScalarType,
  toBinary,
} from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { file_partial_blockchain, file_rpc, SyncNotesRequestSchema } from "#protocol/messages";
import { ProtocolError } from "#protocol/wire";
import { MESSAGES } from "../src/gen/schema.ts";
import { decode, encode } from "../src/rpc/codec.ts";

const withImports = (file: DescFile): DescFile[] => [file, ...file.dependencies.flatMap(withImports)];
const registry = createRegistry(...[file_rpc, file_partial_blockchain].flatMap(withImports));
const schemas = Object.keys(MESSAGES).flatMap((name) => registry.getMessage(name) ?? []);

/** These lack the fields of a block's body that the client never reads. */
const WITH_BODY = ["BlockBody", "SignedBlock", "GetBlockByNumberResponse"];

function fieldValue(field: DescField): fc.Arbitrary<unknown> {
  if (field.message) return messageOf(field.message);
  const u32 = fc.oneof(fc.constant(0), fc.integer({ min: 0, max: 2 ** 32 - 1 }));
  const u64 = fc.oneof(fc.constant(0n), fc.bigInt(0n, 2n ** 64n - 1n));
  const scalars = new Map<ScalarType | undefined, fc.Arbitrary<unknown>>([
    [ScalarType.BOOL, fc.boolean()],
    [ScalarType.BYTES, fc.uint8Array({ maxLength: 4 })],
    [ScalarType.STRING, fc.string({ unit: "grapheme", maxLength: 3 })],
    [ScalarType.UINT32, u32],
    [ScalarType.FIXED32, u32],
    [ScalarType.UINT64, u64],
    [ScalarType.FIXED64, u64],
  ]);
  return scalars.get(field.scalar) ?? fc.integer({ min: -1, max: 3 });
}

function messageOf(schema: DescMessage): fc.Arbitrary<Message> {
  const known = schema.members.filter(
    (member) => member.kind === "oneof" || MESSAGES[schema.typeName].some(([no]) => no === member.number),
  );
  const members = known.map((member): [string, fc.Arbitrary<unknown>] => {
    if (member.kind === "oneof") {
      const cases = member.fields.map((field) =>
        fc.record({ case: fc.constant(field.localName), value: fieldValue(field) }),
      );
      return [member.localName, fc.oneof(...cases)];
    }
    const value = fieldValue(member);
    if (member.fieldKind === "map") return [member.localName, fc.dictionary(fc.constantFrom("", "a", "b"), value)];
    return [member.localName, member.fieldKind === "list" ? fc.array(value, { maxLength: 2 }) : value];
  });
  return fc.record(Object.fromEntries(members), { requiredKeys: [] }).map((init) => create(schema, init));
}

test("every message decodes and encodes as protobuf-es has it", async () => {
  expect(schemas.length).toBeGreaterThan(80);
  for (const schema of schemas) {
    const isSent = !schema.fields.some(({ fieldKind }) => fieldKind === "map");
    const property = fc.property(messageOf(schema), (message) => {
      const bytes = toBinary(schema, message);
      const [ours, theirs] = [decode(schema.typeName, bytes), fromBinary(schema, bytes)];
      if (WITH_BODY.includes(schema.name)) expect(theirs).toMatchObject(ours);
      else expect(ours).toEqual(theirs);
      if (isSent) expect(encode(schema.typeName, message)).toEqual(bytes);
    });
    await fc.assert(property, { seed: 1, numRuns: 15 });
  }
});

test("a list of numbers may come unpacked", () => {
  const bytes = Uint8Array.of(0x15, 1, 0, 0, 0, 0x15, 2, 0, 0, 0);
  expect(decode(SyncNotesRequestSchema.typeName, bytes)).toMatchObject({ noteTags: [1, 2] });
});

test("damaged bytes give a message or a ProtocolError, and a cut never passes for the whole", async () => {
  const schema = registry.getMessage("miden.node.v1.SyncChainMmrResponse") as DescMessage;
  const property = fc.property(messageOf(schema), fc.nat(), fc.nat(255), (message, at, byte) => {
    const bytes = toBinary(schema, message);
    fc.pre(bytes.length > 0);
    expect(() => decode(schema.typeName, bytes.subarray(0, -1))).toThrow(ProtocolError);
    bytes[at % bytes.length] = byte;
    try {
      expect(decode(schema.typeName, bytes).$typeName).toBe(schema.typeName);
    } catch (error) {
      expect(error).toBeInstanceOf(ProtocolError);
    }
  });
  await fc.assert(property, { seed: 2, numRuns: 300 });
});

test.each([
  ["a field number of 0", [0x00, 1]],
  ["a group", [0x7b, 0x7c]],
  ["a varint of eleven bytes", [0x10, ...Array(10).fill(0x80), 0]],
  ["a length of six bytes", [0x1a, ...Array(5).fill(0x80), 0]],
  ["a packed list that ends inside a number", [0x1a, 1, 0x80, 0x10, 0]],
  ["a number where a message is due", [0x08, 1]],
])("%s is refused", (_, bytes) => {
  expect(() => decode("miden.node.v1.SyncNullifiersRequest", Uint8Array.from(bytes))).toThrow(ProtocolError);
});

test("unknown fields of every wire type are skipped", () => {
  const unknown = [0x78, 0x81, 1, 0x79, ...Array(8).fill(1), 0x7a, 2, 1, 1, 0x7d, 1, 1, 1, 1];
  const message = decode("miden.node.v1.SyncNullifiersRequest", Uint8Array.of(...unknown, 0x10, 16));
  expect(message).toMatchObject({ prefixLen: 16, $unknown: [{ no: 15 }] });
});

test("the number of values is bounded", () => {
  const tags = new Uint8Array(5 + 4_000_001);
  tags.set([0x1a, 0x81, 0x92, 0xf4, 0x01]);
  expect(() => decode("miden.node.v1.SyncNullifiersRequest", tags)).toThrow("more than 4000000 values");
});
