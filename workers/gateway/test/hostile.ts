// Seeded requests that are nearly right, for every route and protocol, and what must hold of any answer to them.
import * as fc from "fast-check";
import { expect } from "vitest";
import type { Forge } from "#forge";
import { concat, wordToHex } from "#merkle/bytes";
import { frame } from "#protocol/grpc-web";
import { NodeService } from "#protocol/messages";
import { outcomeOf, type Sample, SERVICE, sample, sampleReads, toBase64, utf8 } from "./requests.ts";

export interface Hostile {
  path: string;
  method: string;
  headers: Record<string, string>;
  body?: Uint8Array<ArrayBuffer>;
}

const NUMBERS = [
  0,
  1,
  2,
  3,
  5,
  6,
  255,
  256,
  2 ** 31,
  2 ** 32 - 1,
  2 ** 32,
  2 ** 53,
  -1,
  1.5,
  "1e9",
  "007",
  "9".repeat(400),
];
const JSON_VALUES = [
  "null",
  "true",
  '""',
  '"\\ud800"',
  "[]",
  "{}",
  "[null]",
  '{"__proto__":{}}',
  ...NUMBERS.map(String),
];
const SEGMENTS = [
  "",
  ".",
  "%",
  "%00",
  "%ff",
  "%2f",
  "%e2%82",
  "é",
  "<script>",
  "__proto__",
  "' or 1 --",
  "x".repeat(3000),
];
const TYPES = ["grpc-web+proto", "grpc-web+json", "grpc-web-text", "proto", "json", "connect+proto", "connect+json"];

type Edit = (bytes: Uint8Array) => Uint8Array;

const edit: fc.Arbitrary<Edit> = fc
  .tuple(fc.nat(), fc.constantFrom(0, 0, 1, 1, 4, 1000), fc.uint8Array({ maxLength: 5 }), fc.boolean())
  .map(([seed, dropped, added, keepsLength]) => (bytes) => {
    const at = seed % (bytes.length + 1);
    return concat([bytes.subarray(0, at), added, bytes.subarray(at + (keepsLength ? added.length : dropped))]);
  });
const rarely = <T>(odd: fc.Arbitrary<T>, usual: T) =>
  fc.oneof({ arbitrary: fc.constant(usual), weight: 7 }, { arbitrary: odd, weight: 1 });
const unchanged: Edit = (bytes) => bytes;

/** Replaces one match of `pattern`. */
const swap = (pattern: RegExp, values: readonly (string | number)[]) =>
  fc.tuple(fc.nat(), fc.constantFrom(...values)).map(([seed, value]) => (text: string) => {
    let left = seed % (text.match(pattern)?.length ?? 1);
    return text.replace(pattern, (found) => (left-- === 0 ? String(value) : found));
  });
const oddPath = fc.oneof(swap(/\b\d+\b/g, NUMBERS), swap(/[^/]+/g, SEGMENTS), swap(/$/g, ["/", "?a=%", "/.."]));

const oddHeaders: fc.Arbitrary<Record<string, string>> = fc.dictionary(
  fc.constantFrom(
    "accept",
    "content-type",
    "content-encoding",
    "grpc-timeout",
    "authorization",
    "origin",
    "if-none-match",
    "range",
  ),
  fc.oneof(fc.string(), fc.constantFrom("gzip", "application/grpc", "0S", '*/*;a="', `a/b${"; a=b".repeat(400)};"`)),
  { maxKeys: 2, noNullPrototype: true },
);

export function hostileRequests(chain: Forge): fc.Arbitrary<Hostile> {
  const genesis = wordToHex(chain.genesis);
  const [note] = chain.blocks[1].notes;
  const reads = sampleReads(chain);
  // A stream starts far ahead, so that it is refused and does not wait for blocks.
  const others = NodeService.methods
    .filter((method) => !reads.some((read) => read.method === method))
    .map((method) => sample(method, method.methodKind === "unary" ? {} : { blockFrom: 2 ** 31 + 2 ** 23 }));

  const messageOf = ({ binary, json }: Sample, isJson: boolean): fc.Arbitrary<Uint8Array> =>
    isJson
      ? fc.oneof(
          swap(/(?<=:)(?:"[^"]*"|\w+|\[[^[\]]*\])/g, JSON_VALUES).map((change) => utf8(change(json))),
          edit.map((change) => change(utf8(json))),
        )
      : fc
          .array(edit, { maxLength: 2 })
          .map((edits) => edits.reduce<Uint8Array>((bytes, change) => change(bytes), binary));

  const call = fc
    .tuple(fc.constantFrom(...reads, ...others), fc.constantFrom(...TYPES), fc.constantFrom("", `/v1/${genesis}`))
    .chain(([request, type, prefix]) => {
      const isJson = type.endsWith("json");
      const framing = rarely(
        fc.oneof(
          edit,
          fc.constant<Edit>((bytes) => concat([bytes, bytes])),
        ),
        unchanged,
      );
      const parts = fc.tuple(
        messageOf(request, isJson),
        rarely(fc.nat(255), 0),
        framing,
        rarely(edit, unchanged),
        fc.boolean(),
      );
      return parts.map(([message, flag, reframe, garble, prefersGet]): Hostile => {
        const path = `${prefix}${SERVICE}/${request.method.name}`;
        const isBare = type === "proto" || type === "json";
        const bytes = isBare ? message : reframe(frame(message, flag));
        const text = garble(utf8(toBase64(bytes)));
        if (isBare && prefersGet) {
          const query = new URLSearchParams({ encoding: type, base64: "1", message: new TextDecoder().decode(text) });
          return { path: `${path}?${query}`, method: "GET", headers: {} };
        }
        const headers = { "content-type": `application/${type}`, accept: `*/*; genesis=${genesis}` };
        return { path, method: "POST", headers, body: Uint8Array.from(type.endsWith("text") ? text : bytes) };
      });
    });

  const downloads = `tile/0/0.p/4 headers/0.p/4 scan/0-3 peaks/3 handovers/3 script/${wordToHex(note.scriptRoot)}
    proof/range/5/1-3 proof/blocks/5/1,2,4 proof/note/5/${wordToHex(note.id)}`.split(/\s+/);
  const page = fc
    .tuple(
      fc.constantFrom("/", "/healthz", "/v1/checkpoint", ...downloads.map((name) => `/v1/${genesis}/${name}`)),
      fc.array(oddPath, { maxLength: 2 }),
    )
    .map(
      ([path, changes]): Hostile => ({
        path: changes.reduce((text, change) => change(text), path),
        method: "GET",
        headers: {},
      }),
    );

  const verb = rarely<string | undefined>(fc.constantFrom("PUT", "DELETE", "OPTIONS", "POST"), undefined);
  return fc
    .tuple(
      fc.oneof(call, call, page),
      rarely(oddPath, (path: string) => path),
      rarely(oddHeaders, {}),
      verb,
    )
    .map(([request, changePath, headers, method]) => ({
      ...request,
      path: changePath(request.path),
      method: method ?? request.method,
      headers: { ...request.headers, ...headers },
    }));
}

const INTERNALS =
  /\.[jt]s:\d|D1_|SQLITE|TypeError|RangeError|Cannot read|is not a function|not iterable|its log has|storage did/;

/** Returns how the request ended. The upstream is to answer UNIMPLEMENTED, which is a 501 over Connect. */
export async function expectClearAnswer(response: Response): Promise<string> {
  expect(response.status < 500 || response.status === 501, `HTTP ${response.status}`).toBe(true);
  const { code, message } = await outcomeOf(response);
  if (code === "ok") return code;
  expect(message).toMatch(/^.{10,400}$/s);
  expect(message).not.toMatch(INTERNALS);
  expect(response.headers.get("cache-control") ?? "no-store").toBe("no-store");
  return code;
}
