// The look-up routes over HTTP: it checks a request against routes.ts, and words the answer to an ID that names nothing.

import type { Hono } from "hono";
import * as v from "valibot";
import { readAddress } from "#protocol/account";
import { SOURCE_HEADER } from "#protocol/grpc-web";
import { cleaned } from "#protocol/input";
import { StoreError } from "#store/format";
import { type ChainView, readFirstCopy, readSpends, readTransactionPlace, readView } from "#store/read";
import { OPENAPI } from "../gen/openapi.ts";
import { type App, type AppContext, sourceOf } from "../http/context.ts";
import { UNCACHED } from "../http/cors.ts";
import { Refusal } from "../http/errors.ts";
import { UNCOUNTED_BYTES } from "../http/limits.ts";
import { largeBody } from "../rpc/paced-body.ts";
import { lookUpAccount } from "./accounts.ts";
import { lookUpBlock } from "./blocks.ts";
import { listPayments, lookUpNote } from "./notes.ts";
import { MAX_ID_LENGTH, type Page, ROUTES, type RouteName, SPELLINGS } from "./routes.ts";
import { listTransactions, lookUpTransaction } from "./transactions.ts";

const JSON_HEADERS = { ...UNCACHED, "content-type": "application/json" };
const utf8 = new TextEncoder();

type Routes = typeof ROUTES;
type Handler<Name extends RouteName> = (
  view: ChainView,
  id: string,
  query: v.InferOutput<Routes[Name]["query"]>,
) => Promise<v.InferOutput<Routes[Name]["answer"]>>;

/**
 * Only a block's answer names its own height. Any other could lack what another isolate has announced, such as a new
 * payment or a spend, so it is read at a fresh checkpoint.
 */
const HANDLERS: { [Name in RouteName]: Handler<Name> } = {
  getBlock: (view, id) => lookUpBlock(view, Number(id)),
  getTransaction: (view, id) => byWord(view, wordOf(id), "transactions", lookUpTransaction),
  getNote: (view, id) => byWord(view, wordOf(id), "notes", lookUpNote),
  async getAccount(known, id) {
    const account = accountOf(id);
    const view = await known.fresh();
    const found = await lookUpAccount(view, account);
    if (found) return found;
    const reason = `an account is on chain only after its first transaction, but /v1/accounts/${account}/payments may list notes`;
    throw new Refusal("not_found", `no block up to ${view.tip} has account ${account}: ${reason}`);
  },
  async listTransactions(view, id, page) {
    const account = accountOf(id);
    return listTransactions(await view.fresh(), { account, ...boundsOf(page) });
  },
  async listPayments(view, id, page) {
    const target = accountOf(id);
    return listPayments(await view.fresh(), { target, ...boundsOf(page) });
  },
};

/** They belong behind the middleware that admits callers. */
export function addLookups(app: Hono<App>): void {
  app.get("/v1/openapi.json", () => new Response(OPENAPI, { headers: JSON_HEADERS }));
  for (const name of Object.keys(ROUTES) as RouteName[]) {
    app.get(ROUTES[name].path, (c) => serve(c, name));
    app.all(ROUTES[name].path, () => {
      const options = { httpStatus: 405, metadata: { allow: "GET, HEAD, OPTIONS" } };
      throw new Refusal("unimplemented", "this route takes only GET", options);
    });
  }
}

async function serve<Name extends RouteName>(c: AppContext, name: Name): Promise<Response> {
  const { scope } = c.var;
  const text = c.req.param("id") ?? "";
  if (text.length > MAX_ID_LENGTH)
    throw new Refusal("invalid_argument", `an ID has at most ${MAX_ID_LENGTH} characters`);
  const id = cleaned(text);
  const given = Object.entries(c.req.queries()).map(([key, values = []]) => [
    key,
    values.length > 1 ? values : values[0],
  ]);
  const query = v.safeParse<Routes[Name]["query"]>(ROUTES[name].query, Object.fromEntries(given));
  if (!query.success) throw new Refusal("invalid_argument", query.issues[0].message);
  const view = await readView(scope.reader);
  const param = v.safeParse(ROUTES[name].param, { id });
  if (!param.success) throw (await elsewhere(view, id)) ?? new Refusal("invalid_argument", param.issues[0].message);

  const bytes = utf8.encode(JSON.stringify(await HANDLERS[name](view, id, query.output)));
  scope.meter?.addBytes(bytes.length);
  const headers = { ...JSON_HEADERS, [SOURCE_HEADER]: sourceOf(scope.reader) };
  if (c.req.raw.method === "HEAD") return new Response(null, { headers });
  return new Response(bytes.length > UNCOUNTED_BYTES ? await largeBody(scope, bytes) : bytes, { headers });
}

const wordOf = (id: string): string => `0x${id.slice(-64)}`;

const boundsOf = ({ cursor, limit }: Page) => ({
  last: cursor === undefined ? Number.POSITIVE_INFINITY : Number(cursor),
  limit: Number(limit),
});

function accountOf(id: string): string {
  const address = readAddress(id);
  if (address) return address.id;
  const fault = /^(0x)?[0-9a-f]{30}$/.test(id) ? "this ID" : "this address, whose checksum or type is wrong";
  throw new Refusal("not_found", `no account of Miden 0.18 can have ${fault}: check how it was copied`);
}

async function byWord<Found>(
  known: ChainView,
  id: string,
  kind: "transactions" | "notes",
  lookUp: (view: ChainView, id: string) => Promise<Found | undefined>,
): Promise<Found> {
  const view = await known.fresh();
  const outcome = await lookUp(view, id).catch(unfilled);
  if (outcome && !(outcome instanceof StoreError)) return outcome;
  // An index that is being filled cannot say "none", but the ID may still turn out to be of the other kind.
  const refusal = await elsewhereByWord(view, id, [kind === "notes" ? "transactions" : "notes"]);
  const reason = "it may not be committed yet, or may be of another network";
  throw (
    refusal ??
    outcome ??
    new Refusal("not_found", `no block up to ${view.tip} has ${kind.slice(0, -1)} ${id}: ${reason}`)
  );
}

/** Turns the failure of an index that is still being filled into a value. */
function unfilled(error: unknown): StoreError {
  if (error instanceof StoreError && error.code === "unfilled") return error;
  throw error;
}

const isAt = (what: string, route: string) =>
  new Refusal("not_found", `this is ${what}: see ${route}`, { fields: { route } });

/** Points to the route of an ID that is not spelled as this route's are. Undefined if it is spelled as none are. */
async function elsewhere(known: ChainView, id: string): Promise<Refusal | undefined> {
  if (SPELLINGS.block.test(id)) return isAt("a block's number", `/v1/blocks/${Number(id)}`);
  if (SPELLINGS.account.test(id)) return isAt("an account", `/v1/accounts/${accountOf(id)}`);
  if (!SPELLINGS.word.test(id)) return undefined;
  const refusal = await elsewhereByWord(await known.fresh(), wordOf(id), ["transactions", "notes"]);
  return refusal ?? new Refusal("not_found", "64 hex digits are an ID for /v1/transactions/ID or /v1/notes/ID");
}

async function elsewhereByWord(view: ChainView, id: string, kinds: ("transactions" | "notes")[]) {
  const finders = {
    transactions: () => readTransactionPlace(view, id),
    notes: async () =>
      (await readFirstCopy(view, id)) ?? (await readSpends(view, [{ id, blockNum: 0 }], "erased")).get(id),
  };
  for (const kind of kinds) {
    const found = await finders[kind]().catch(unfilled);
    if (found && !(found instanceof StoreError)) return isAt(`the ID of a ${kind.slice(0, -1)}`, `/v1/${kind}/${id}`);
  }
  return undefined;
}
