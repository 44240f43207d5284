import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, it } from "vitest";
import { Cleanup } from "#system";
import { STRANGER } from "./cases.ts";
import { describeCall } from "./conform.ts";
import { type Devnet, startDevnet } from "./devnet.ts";
import { type FollowingGateway, startFollowing } from "./gateway.ts";
import { ask, type Call, grpcWeb, type Reply } from "./grpc-web.ts";
import type { Message } from "./protobuf.ts";
import type { Word } from "./survey.ts";
import { committedTip } from "./tips.ts";

const FOLLOWED_BLOCKS = 30;
const POLL_MS = 20;
const STALL_MS = 30_000;
/** "A second or so": the follower publishes once a second, and an isolate keeps a checkpoint for half of one. */
const MAX_MEDIAN_LAG_MS = 1500;

const WORD = { encoded: "01".repeat(32) };
const SEALED = { key_id: "01020304", ciphertext: "ab".repeat(100_000) };
/** None of these can change the chain, so the node answers the second as it did the first. */
const FORWARDED: Record<string, Message[]> = {
  GetTransactionEncryptionKey: [{}],
  IsAccountAllowed: [{ account_id: STRANGER }, { account_id: { v1: {} } }, {}],
  IsInvitationCodeValid: [{ invitation_code: "unknown" }, { invitation_code: "zażółć %20\n" }, {}],
  GetNetworkNoteStatus: [{ note_id: { id: WORD } }, { note_id: { id: { encoded: "01" } } }, {}],
  RegisterAccount: [{ invitation_code: "unknown", account_id: { v1: {} } }, { invitation_code: "unknown" }, {}],
  SubmitProvenTx: [{ submission: { transaction: {}, sealed_transaction_inputs: SEALED } }, { submission: {} }, {}],
  SubmitProvenTxBatch: [{ submission: { batch: {}, sealed_transaction_inputs: [SEALED] } }, { submission: {} }, {}],
};

const cleanup = new Cleanup();
let devnet: Devnet;
let gateway: FollowingGateway;

beforeAll(async () => {
  devnet = cleanup.add(await startDevnet("1s"));
  gateway = cleanup.add(await startFollowing(devnet.url));
  await gateway.waitFor({ committed: await committedTip(devnet.url), proven: 0 });
});
afterAll(() => cleanup.close());

/** When each of the blocks from `first` on is first announced. */
async function arrivals(url: string, first: number): Promise<number[]> {
  const start = performance.now();
  const seen: number[] = [];
  while (seen.length < FOLLOWED_BLOCKS) {
    const tip = await committedTip(url);
    const now = performance.now();
    while (first + seen.length <= tip && seen.length < FOLLOWED_BLOCKS) seen.push(now);
    if (now - (seen.at(-1) ?? start) > STALL_MS) throw new Error(`${url} is stuck at block ${tip}`);
    await sleep(POLL_MS);
  }
  return seen;
}

it("serves each new block soon after the sequencer", async () => {
  const first = (await committedTip(devnet.url)) + 2;
  const [atNode, atGateway] = await Promise.all([arrivals(devnet.url, first), arrivals(gateway.url, first)]);
  const lags = atGateway.map((time, i) => Math.round(time - atNode[i]));
  const ranked = lags.toSorted((a, b) => a - b);
  const median = ranked[ranked.length >> 1];
  console.log(`Milliseconds behind the node, from block ${first}: ${lags.join(" ")}`);
  console.log(`Median ${median}, worst ${ranked.at(-1)}, each give or take ${POLL_MS}`);

  for (let block_num = first; block_num < first + FOLLOWED_BLOCKS; block_num++) {
    const read = (url: string) => ask(url, "GetBlockByNumber", { block_num });
    expect(await read(gateway.url)).toEqual(await read(devnet.url));
  }
  expect(median).toBeLessThan(MAX_MEDIAN_LAG_MS);
});

it("returns the status, text, detail bytes and message of each forwarded call unchanged", async () => {
  const { genesis_commitment } = await ask<{ genesis_commitment: Word }>(devnet.url, "Status");
  const accept = `application/vnd.miden; version=0.18.0; genesis=0x${genesis_commitment.encoded}`;
  const replies: Reply[] = [];
  for (const [method, requests] of Object.entries(FORWARDED)) {
    for (const request of requests) {
      const call: Call = { method, request, accept };
      const reply = await grpcWeb(devnet.url)(call);
      expect.soft(await grpcWeb(gateway.url)(call), describeCall(call)).toEqual(reply);
      replies.push(reply);
    }
  }
  expect(replies.map(({ code }) => code)).toContain(0);
  expect(replies.map(({ detail }) => detail)).toContain("ff");
});
