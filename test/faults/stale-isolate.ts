import { expect } from "vitest";
import { type AccountState, accountIdMessage } from "#forge";
import { NodeService } from "#protocol/messages";
import type { StorageCall } from "../support/workerd/probe.ts";
import { bindings, Isolate } from "../support/workerd/rig.ts";

/** Keeps the checkpoint as it is now. The function that it returns makes an isolate which takes that one for current. */
export async function staleIsolates(): Promise<() => Isolate> {
  const old = await (await bindings.BUCKET.get("checkpoint"))?.bytes();
  return () => {
    const gateway = new Isolate({ CHECKPOINT_TTL_MS: "1000" });
    let reads = 0;
    gateway.probe.intercept = async <T>(call: StorageCall, perform: () => Promise<T>) =>
      call.key === "checkpoint" && reads++ === 0
        ? ({ etag: "old", body: null, bytes: async () => old } as T)
        : perform();
    return gateway;
  };
}

/** Its result checks the account's witness through a stale isolate, and tells how often that read the checkpoint again. */
export async function staleWitness(state: AccountState, blockNum: number): Promise<() => Promise<number>> {
  const newIsolate = await staleIsolates();
  return async () => {
    const gateway = newIsolate();
    const request = { accountId: accountIdMessage(state.id), blockNum: { blockNum } };
    const { witness } = await gateway.call(NodeService.method.getAccount, request);
    expect(witness?.commitment?.encoded).toEqual(state.commitment);
    return gateway.probe.calls.filter(({ key }) => key === "checkpoint").length - 1;
  };
}
