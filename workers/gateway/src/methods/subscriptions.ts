// Both streams replay from storage and then follow the checkpoint. A message is read only when the subscriber has
// taken the last, so a slow one builds no backlog.

import { equalBytes, type Word } from "#merkle/bytes";
import { NodeService } from "#protocol/messages";
import { MAX_START_GAP } from "#protocol/wire";
import { blockSubscriptionResponse, lengthOf, type Piece, proofSubscriptionResponse } from "#store/answers";
import { configAt } from "#store/format";
import { type ChainView, pause } from "#store/read";
import { Refusal } from "../http/errors.ts";
import { type Call, type Subscription, stream } from "../rpc/method.ts";

const POLL_MS = 100;

export const blockSubscription = stream(NodeService.method.blockSubscription, ({ blockFrom }, call) => {
  let sentConfig: Word | undefined;
  return subscribe(
    call,
    blockFrom,
    (view) => view.tip,
    async (view, blockNum) => {
      const entry = await view.entry(blockNum);
      await call.reader.hold(entry.blockLength);
      const block = await view.signedBlock(blockNum, entry);
      const config = configAt(view.edge, blockNum);
      const isNewConfig = !sentConfig || !equalBytes(sentConfig, config.commitment);
      sentConfig = config.commitment;
      return blockSubscriptionResponse({
        block,
        tip: view.tip,
        protocolConfig: isNewConfig ? config.bytes : undefined,
      });
    },
  );
});

/** Genesis has no proof, so a stream from 0 starts at 1. */
export const proofSubscription = stream(NodeService.method.proofSubscription, ({ blockFrom }, call) =>
  subscribe(
    call,
    Math.max(1, blockFrom),
    (view) => view.provenTip,
    async (view, blockNum) =>
      proofSubscriptionResponse({ blockNum, proof: await view.proof(blockNum), provenTip: view.provenTip }),
  ),
);

async function subscribe(
  { reader, limits, view: first }: Call,
  from: number,
  tipOf: (view: ChainView) => number,
  read: (view: ChainView, blockNum: number) => Promise<Piece[]>,
): Promise<Subscription> {
  const isNear = (view: ChainView) => from <= tipOf(view) + MAX_START_GAP;
  let view = await first.orFresh(isNear);
  if (!isNear(view)) throw new Refusal("out_of_range", "subscription starting block is too far ahead of chain tip");

  const { genesis } = view.edge;
  const { reads, bytes, messages, ms } = limits.stream;
  const until = Date.now() + ms;
  let next = from;
  let sentBytes = 0;
  let isCancelled = false;
  return {
    async next() {
      while (Date.now() < until && reader.calls.r2 < reads && sentBytes < bytes && next - from < messages) {
        if (isCancelled) throw new Refusal("canceled", "the subscriber has gone");
        if (next <= tipOf(view)) {
          const message = await read(view, next++);
          sentBytes += lengthOf(message);
          return message;
        }
        await pause(POLL_MS);
        view = await reader.view();
        if (view.edge.genesis !== genesis) throw new Refusal("unavailable", "the gateway now serves another chain");
      }
      throw new Refusal("unavailable", `the subscription has reached its limit: subscribe again from block ${next}`, {
        retryAfter: "0",
      });
    },
    cancel() {
      isCancelled = true;
    },
  };
}
