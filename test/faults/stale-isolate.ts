import { expect } from "vitest";
import { type AccountState, accountIdMessage } from "#forge";
import { NodeService } from "#protocol/messages";
import type { StorageCall } from "../support/workerd/probe.ts";
import { bindings, Isolate } from "../support/workerd/rig.ts";

/**
 * Keeps the checkpoint as it is now. The function that it returns has a new isolate take that one for current, checks
 * the account's witness through it, and tells how many times the isolate had to read the checkpoint again.
 */
export async function staleWitness(state: AccountState, blockNum: number): Promise<() => Promise<number>> {
  const old = await (await bindings.BUCKET.get("checkpoint"))?.bytes();
  return async () => {
    const gateway = new Isolate({ CHECKPOINT_TTL_MS: "1000" });
    let reads = 0;
    gateway.probe.intercept = async <T>(call: StorageCall, perform: () => Promise<T>) =>
      call.key === "checkpoint" && reads++ === 0
        ? ({ etag: "old", body: null, bytes: async () => old } as T)
        : perform();
    const request = { accountId: accountIdMessage(state.id), blockNum: { blockNum } };
    const { witness } = await gateway.call(NodeService.method.getAccount, request);
    expect(witness?.commitment?.encoded).toEqual(state.commitment);
    return reads - 1;
  };
}
