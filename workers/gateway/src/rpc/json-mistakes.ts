// Connect asks a server to pass over JSON fields that it does not know, so that newer callers can talk to it. But then
// a misspelt field silently takes its default, and the caller gets a sound answer to another question: `blockNumber`
// for `blockNum` returns the tip. This file finds the mistakes that the decoder would pass over or explain badly.

import { type DescEnum, type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { fromHex, WORD_BYTES } from "#merkle/bytes";
import { resembles } from "#protocol/input";
import { Refusal } from "../http/errors.ts";

/** These bound the work. Longer names, and those past the count, are ignored as any unknown name is. */
const MAX_NAME_CHARACTERS = 64;
const MAX_COMPARED_NAMES = 4096;
const MAX_WRAPPED_NAMES = 16;

/** The names under which JSON-RPC, GraphQL and the HTTP libraries' own options hold a request. */
const WRAPPERS = /^(params|parameters|args|arguments|variables|request|body|json|data|payload|message|input)$/;

type JsonObject = Record<string, unknown>;

/** Throws a refusal that names the first mistake and its remedy. The caller has bounded the depth of `json`. */
export function checkForMistakes(schema: DescMessage, json: unknown): void {
  let namesLeft = MAX_COMPARED_NAMES;
  const isCompared = (name: string) => name.length <= MAX_NAME_CHARACTERS && namesLeft-- > 0;

  function checkMessage(message: DescMessage, object: JsonObject, prefix: string): void {
    for (const [key, value] of Object.entries(object)) {
      const field = message.fields.find((candidate) => isNamed(candidate, key));
      if (!field) {
        const meant = isCompared(key) && meantField(message, object, key);
        if (meant)
          throw mistake(`there is no field ${JSON.stringify(prefix + key)}: did you mean "${prefix}${meant}"?`);
      } else if (Array.isArray(value)) {
        for (const [index, item] of value.entries()) checkValue(field, item, `${prefix}${key}[${index}]`);
      } else checkValue(field, value, prefix + key);
    }
  }

  function checkValue(field: DescField, value: unknown, path: string): void {
    if (field.message && isObject(value)) checkMessage(field.message, value, `${path}.`);
    else if (typeof value !== "string") return;
    else if (!field.enum) checkNotHex(field, value, path);
    else if (isCompared(value)) checkEnumName(field.enum, value, path);
  }

  if (!isObject(json)) return;
  checkNotWrapped(schema, json);
  checkMessage(schema, json, "");
}

/** JSON-RPC may give its parameters by position, so any list counts there. Elsewhere a name must give the request away. */
function checkNotWrapped(schema: DescMessage, object: JsonObject): void {
  const [example] = leftOut(schema, object);
  if (!example) return;
  for (const [key, value] of Object.entries(object)) {
    if (!WRAPPERS.test(key) || schema.fields.some((field) => isNamed(field, key))) continue;
    const isMeant = (name: string) => name.length <= MAX_NAME_CHARACTERS && meantField(schema, object, name);
    const names = typeof value === "object" && value !== null ? Object.keys(value).slice(0, MAX_WRAPPED_NAMES) : [];
    if (!(key === "params" ? names.length > 0 : names.some(isMeant))) continue;
    throw mistake(
      `the request is wrapped in "${key}", but this API is not JSON-RPC and has no envelope: the URL names the method, and the body holds only its fields, such as "${example.jsonName}"`,
    );
  }
}

/** The left-out field that `key` resembles, or that has this very name one level further down. */
function meantField(message: DescMessage, object: JsonObject, key: string): string | undefined {
  const similar = leftOut(message, object).find(({ name }) => resembles(key, name));
  if (similar) return similar.jsonName;
  for (const field of message.fields) {
    if (field.fieldKind !== "message") continue;
    const given = valueIn(object, field);
    const inner = leftOut(field.message, isObject(given) ? given : {}).find((candidate) => isNamed(candidate, key));
    if (inner) return `${field.jsonName}.${inner.jsonName}`;
  }
  return undefined;
}

/** Of a `oneof`, nothing is left out once any of its fields is given. */
const leftOut = ({ fields }: DescMessage, object: JsonObject): DescField[] =>
  fields.filter((field) => (field.oneof?.fields ?? [field]).every((member) => valueIn(object, member) === undefined));

/** The decoder drops an unknown name of an enum's value as it drops an unknown field. */
function checkEnumName({ values }: DescEnum, given: string, path: string): void {
  if (values.some(({ name }) => name === given)) return;
  const meant = values.find(({ name, localName }) => resembles(given, name) || resembles(given, localName));
  if (meant) throw mistake(`${path} has no value ${JSON.stringify(given)}: did you mean "${meant.name}"?`);
}

/** Miden prints hashes in hex, and JSON for protobuf wants base64. Most hex is valid base64 too, of other bytes. */
function checkNotHex(field: DescField, text: string, path: string): void {
  const digits = /^(?:0x)?([0-9a-f]+)$/i.exec(text)?.[1];
  if (!digits || digits.length % 2 !== 0 || digits.length < (digits === text ? 30 : 8)) return;
  const isWord = digits.length === 2 * WORD_BYTES;
  const example = exampleOf(field, isWord ? fromHex(digits).toBase64() : "…");
  // A run of zero bytes is AAAA in base64, so real base64 can look like hex. That of a Word is too short to.
  if (!example || (field.scalar && digits.includes("AAAA") && field.parent.name !== "Word")) return;
  throw mistake(`${path} is in hex, but JSON takes bytes in base64: send ${example}`);
}

/** The JSON of a field that is bytes, or of messages that only wrap bytes, as a note ID wraps a Word. */
function exampleOf({ scalar, message }: DescField, base64: string): string | undefined {
  if (scalar === ScalarType.BYTES) return `"${base64}"`;
  const inner = message?.fields.length === 1 && exampleOf(message.fields[0], base64);
  return inner ? `{"${message.fields[0].jsonName}": ${inner}}` : undefined;
}

const mistake = (message: string) => new Refusal("invalid_argument", message);
const isNamed = ({ name, jsonName }: DescField, key: string) => key === jsonName || key === name;
/** In JSON for protobuf, null means that the field is not set. */
const valueIn = (object: JsonObject, { name, jsonName }: DescField) => object[jsonName] ?? object[name] ?? undefined;
const isObject = (value: unknown): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value);
