// What a server says to a call, less what the protocol leaves open: error texts, where pages are cut, some orders, and
// vault and map writes that a later one supersedes.
import { ACCEPT_REFUSALS } from "./accept-cases.ts";
import type { Call, Endpoint, Reply } from "./grpc-web.ts";
import { decode, type Message, typesOf } from "./protobuf.ts";

/** A refusal has a `code`, and a server that broke the protocol a `fault`. */
export type Answer = Message & { code?: number; detail?: string; fault?: string; items?: Message[] };

type Range = { block_from: number; block_to: number };
type Item = { block_num?: number; block_header?: { block_num: { block_num?: number } } };
type Page = { pagination_info: { block_num?: number; chain_tip?: number } } & Message;
type NoteBlock = { notes: { inclusion_proof: { note_id: Message } }[] };

/** The gateway keeps a page of several blocks within this. The node only estimates, and can overshoot. */
const PAGE_BYTES = 4 * 2 ** 20;
/** Miden's client gives up after this many. */
const MAX_PAGES = 1000;
const MAX_NOTE_IDS = 100;

const PAGED_LIST: Record<string, string | undefined> = {
  SyncNotes: "blocks",
  SyncNullifiers: "nullifiers",
  SyncTransactions: "transactions",
  SyncAccountVault: "updates",
  SyncAccountStorageMaps: "updates",
};

/** Throws if the server breaks the protocol. */
export async function answerOf(endpoint: Endpoint, call: Call, pageBytes = Infinity): Promise<Answer> {
  const list = PAGED_LIST[call.method];
  if (list) return allPages(endpoint, call, list, pageBytes);
  const reply = await endpoint(call);
  if (reply.code !== 0) return refusal(reply);
  const messages = decodeAll(call, reply);
  if (call.take) return { messages };
  const [message] = messages;
  switch (call.method) {
    case "Status":
      return { genesis: message.genesis_commitment, tip: message.chain_tip ?? 0 };
    case "GetNotesById":
      return { items: sorted(message.notes as Message[]) };
    case "GetLimits": {
      const endpoints = message.endpoints as { key: string; value: { parameters: Message[] } }[];
      return { items: sorted(endpoints.map(({ key, value }) => ({ key, parameters: sorted(value.parameters) }))) };
    }
    default:
      return message;
  }
}

export function gatewayAnswer(endpoint: Endpoint, call: Call): Promise<Answer> {
  return answerOf(endpoint, call, PAGE_BYTES).catch((error) => ({ fault: String(error) }));
}

/** What a wallet asks next: the notes that `SyncNotes` listed. */
export function followUps({ method }: Call, { items = [] }: Answer): Call[] {
  if (method !== "SyncNotes") return [];
  const notes = (items as NoteBlock[]).flatMap((block) => block.notes).slice(-MAX_NOTE_IDS);
  const note_ids = notes.map((note) => note.inclusion_proof.note_id);
  return notes.length > 0 ? [{ method: "GetNotesById", request: { note_ids } }] : [];
}

async function allPages(endpoint: Endpoint, call: Call, list: string, pageBytes: number): Promise<Answer> {
  const pages: Item[][] = [];
  for (let range = call.request.block_range as Range | undefined; ; ) {
    const reply = await endpoint({ ...call, request: { ...call.request, block_range: range } });
    if (reply.code !== 0) return refusal(reply);
    if (!range) throw new Error("a page for no range");
    const [page] = decodeAll(call, reply) as Page[];
    const { block_num: cursor = 0, chain_tip = 0 } = page.pagination_info;
    const { block_from, block_to } = range;
    const items = page[list] as Item[];
    const heights = items.map((item) => item.block_header?.block_num.block_num ?? item.block_num ?? 0);

    const { length } = reply.messages[0];
    if (length > pageBytes && new Set(heights).size > 1) throw new Error(`a page of ${length} bytes`);
    if (heights.some((height, i) => height < (heights[i - 1] ?? block_from) || height > cursor)) {
      throw new Error("blocks out of order or range");
    }
    if (pages.push(items) > MAX_PAGES || cursor < block_from || cursor > block_to) {
      throw new Error(`cursor ${cursor} on page ${pages.length}`);
    }
    if (cursor === block_to) return { chain_tip, items: canonical(call.method, pages.flat()) };
    range = { block_from: cursor + 1, block_to };
  }
}

function canonical(method: string, items: Message[]): Message[] {
  if (method === "SyncNullifiers") return sorted(items);
  if (!method.startsWith("SyncAccount")) return items;
  const latest = new Map(items.map((write) => [JSON.stringify([write.vault_key, write.slot_name, write.key]), write]));
  return sorted([...latest.values()]);
}

function decodeAll({ method, take = 1 }: Call, { messages }: Reply): Message[] {
  if (messages.length !== take) throw new Error(`${messages.length} messages instead of ${take}`);
  return messages.map((bytes) => decode(typesOf(method).outputType, bytes));
}

function refusal({ code, detail, text }: Reply): Answer {
  const words = ACCEPT_REFUSALS.find((start) => text.startsWith(start));
  return words ? { code, detail, words } : { code, detail };
}

function sorted(items: Message[]): Message[] {
  const keyed = items.map((item) => ({ key: JSON.stringify(item), item }));
  return keyed.sort((a, b) => (a.key < b.key ? -1 : a.key > b.key ? 1 : 0)).map(({ item }) => item);
}
