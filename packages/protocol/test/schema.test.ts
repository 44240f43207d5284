import { readFileSync } from "node:fs";
import { createFileRegistry, type DescEnum, type DescFile, type DescMessage, fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { expect, test } from "vitest";
import { file_note_transport } from "../src/gen/note_transport_pb.ts";
import { file_rpc } from "../src/gen/rpc_pb.ts";

/** One line for each thing that the wire or the JSON form can show, in no particular order. */
function facts(file: DescFile): string[] {
  return [
    ...file.dependencies.flatMap(facts),
    ...file.messages.flatMap(messageFacts),
    ...file.enums.flatMap(enumFacts),
    ...file.services.flatMap(({ typeName, methods }) =>
      methods.map((m) => `rpc ${typeName}.${m.name} ${m.methodKind} ${m.input.typeName} ${m.output.typeName}`),
    ),
  ];
}

function messageFacts(message: DescMessage): string[] {
  const fields = message.fields.map((field) => {
    const type = field.message?.typeName ?? field.enum?.typeName ?? field.scalar;
    const shape = [
      field.fieldKind,
      field.fieldKind === "map" && `key=${field.mapKey}`,
      field.fieldKind === "list" && `packed=${field.packed}`,
      field.oneof && `oneof=${field.oneof.name}`,
      field.proto.proto3Optional && "optional",
      `presence=${field.presence}`,
    ];
    return `${message.typeName}.${field.name}=${field.number} ${field.jsonName} ${type} ${shape.filter(Boolean)}`;
  });
  return [
    `message ${message.typeName} in ${message.file.name}`,
    ...fields,
    ...message.nestedMessages.flatMap(messageFacts),
    ...message.nestedEnums.flatMap(enumFacts),
  ];
}

function enumFacts({ typeName, values }: DescEnum): string[] {
  return values.map(({ name, number }) => `${typeName}.${name}=${number}`);
}

test.each([
  ["node-service", file_rpc, 22],
  ["note-transport", file_note_transport, 2],
])("the schema is Miden's %s in names, numbers, types, oneofs and presence", (name, ours, methods) => {
  const bytes = readFileSync(new URL(`../../../test/fixtures/${name}.binpb`, import.meta.url));
  const files = [...createFileRegistry(fromBinary(FileDescriptorSetSchema, bytes)).files];
  const theirs = new Set(files.flatMap(facts));
  expect([...theirs].filter((fact) => fact.startsWith("rpc "))).toHaveLength(methods);
  expect([...new Set(facts(ours))].sort()).toEqual([...theirs].sort());
});
