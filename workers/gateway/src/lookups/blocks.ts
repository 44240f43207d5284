import { fromBinary } from "@bufbuild/protobuf";
import { wordToHex } from "#merkle/bytes";
import { accountIdToHex, readAccountId } from "#protocol/account";
import { downloadPath, idOf, isPublicNote, senderOf, tagOf } from "#protocol/downloads";
import { BlockHeaderSchema } from "#protocol/messages";
import { readWord } from "#protocol/wire";
import { inParallel } from "#store/calls";
import { type ChainView, readEntry, readNodes, readScanBlocks, readSignedBlock, transactionsOf } from "#store/read";
import { Refusal } from "../http/errors.ts";
import type { Block } from "./shapes.ts";

/** What a note takes in memory as an entry of the answer, and then as JSON. */
const NOTE_BYTES = 512;

export async function lookUpBlock(known: ChainView, blockNum: number): Promise<Block> {
  const view = await known.reaching(blockNum);
  if (blockNum > view.tip) throw new Refusal("not_found", `block ${blockNum} is past the tip, which is ${view.tip}`);
  const entry = await readEntry(view, blockNum);
  // A base, because `readScanBlocks` takes a hold of its own, which would replace any other.
  view.reader.setBaseHold(entry.blockLength + entry.noteCount * NOTE_BYTES);
  await view.reader.hold(0);
  const [[commitment], body, scanned] = await Promise.all([
    readNodes(view, [{ height: 0, index: blockNum }]),
    readSignedBlock(view, blockNum, entry),
    readScanBlocks(view, { from: blockNum, to: blockNum }),
  ]);
  if (scanned === "split") throw new RangeError("a span of one block is never split");
  return {
    blockNum,
    commitment: wordToHex(commitment),
    time: await timeOf(view, blockNum),
    transactions: Array.from(transactionsOf(body), ({ transactionId, accountId }) => ({
      id: wordToHex(readWord(transactionId?.id, "transaction_id")),
      account: accountIdToHex(readAccountId(accountId, "account_id")),
    })),
    notes: scanned[0].notes.map((note) => ({
      id: wordToHex(idOf(note)),
      sender: accountIdToHex(senderOf(note)),
      tag: tagOf(note),
      isPublic: isPublicNote(note),
    })),
    proof: blockProof(view, blockNum),
  };
}

const timeOf = async (view: ChainView, blockNum: number): Promise<number> =>
  fromBinary(BlockHeaderSchema, (await readEntry(view, blockNum)).header).timestamp;

/** Gives each item the time of its block. Each header bundle that memory lacks takes a read of R2. */
export const withTimes = <Item extends { blockNum: number }>(view: ChainView, items: readonly Item[]) =>
  inParallel(items, async (item) => ({ ...item, time: await timeOf(view, item.blockNum) }));

/** The proof under the next block's header. That URL stays the same as the chain grows, so caches can keep it. */
export function blockProof({ edge, tip }: ChainView, blockNum: number): string | undefined {
  if (blockNum >= tip) return undefined;
  return downloadPath(edge.genesis, { kind: "blocks", leaves: blockNum + 1, blocks: [blockNum] });
}
