// A transaction by its ID alone. A gateway's look-up only says in which block to look, and that block is the proof.

import { wordToHex } from "#merkle/bytes";
import { accountIdToHex } from "#protocol/account";
import { ClientError, lie } from "../errors.ts";
import { entryOf, type HistoryEntry, listedNotes, withNotes } from "../payments/history.ts";
import { exchange, httpError, plainText, retrying } from "../rpc/http.ts";
import type { Rpc } from "../rpc/rpc.ts";
import { fetchTransactions } from "../sync/block-transactions.ts";
import { fetchHeader } from "../sync/chain.ts";
import type { Reading } from "./note-reads.ts";

/** A larger answer is not parsed. A transaction has at most 1,024 inputs and as many outputs, which take under a tenth of it. */
const MAX_JSON_BYTES = 4 << 20;
/** How a gateway without the look-up says so. It has the status and the code of a miss. */
const NO_ROUTE = "the gateway has no such route";

export interface FoundTransaction extends HistoryEntry {
  account: string;
  /** That of its block, in seconds since 1970. */
  time: number;
}

/** A client that `scans` names the ID and its block, and no account or note. */
export async function findTransaction(
  reading: Reading,
  id: string,
  scans: boolean,
): Promise<FoundTransaction | undefined> {
  const { rpc, chain } = reading;
  // The look-up names no chain and no tip, so a gateway that has another chain or is behind would answer with a miss.
  await fetchHeader(rpc, chain.tip.blockNum);
  const blockNum = await retrying(() => claimedBlock(rpc, id), rpc.signal);
  if (blockNum === undefined) return undefined;
  if (blockNum > chain.tip.blockNum) {
    const claim = `transaction ${id} is said to be in block ${blockNum}, after the client's block ${chain.tip.blockNum}`;
    throw new ClientError("not-synced", `${claim}: call sync() first`);
  }
  const block = await fetchTransactions(rpc, chain, blockNum);
  const transaction = block.transactions.find((each) => wordToHex(each.id) === id);
  if (!transaction) throw lie(`block ${blockNum} does not hold transaction ${id}`);
  const account = accountIdToHex(transaction.accountId);
  const claimed = scans ? undefined : await listedNotes(rpc, account, [blockNum, blockNum]);
  const [entry] = await withNotes(reading, [entryOf(block, transaction)], claimed);
  return { ...entry, account, time: block.header.timestamp };
}

async function claimedBlock({ endpoint, signal }: Rpc, id: string): Promise<number | undefined> {
  const path = `/v1/transactions/${id}`;
  const reply = await exchange(endpoint, path, {}, signal);
  const { status } = reply;
  const { blockNum, code, message } = fieldsOf(reply.body);
  if (status === 200 && blockNum !== undefined) {
    if (typeof blockNum === "number" && blockNum === blockNum >>> 0) return blockNum;
    throw lie(`the block of transaction ${id} is no block number`);
  }
  if (status === 404 && code === "not_found" && message !== NO_ROUTE) return undefined;
  const error = httpError(endpoint.url + path, reply);
  if (error.code === "refused" && status !== 401 && status !== 403) {
    throw new ClientError(
      "refused",
      `${endpoint.url} does not look up transactions: that takes a recent Ridgeline gateway`,
    );
  }
  // While its index is being filled, a gateway answers a miss with 503, and says how far it has come.
  throw typeof message === "string"
    ? new ClientError(error.code, `${error.message}: ${plainText(message)}`, error)
    : error;
}

function fieldsOf(body: Uint8Array): Record<string, unknown> {
  try {
    return body.length > MAX_JSON_BYTES ? {} : Object(JSON.parse(new TextDecoder().decode(body)));
  } catch {
    return {};
  }
}
