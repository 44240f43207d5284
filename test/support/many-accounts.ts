// What the test and the benchmark of a client with many accounts share.

import { memoryStore, type Store } from "#client";
import type { Fetch } from "#client/internal";
import type { TestGateway } from "#local/testing";
import { DETAIL_BYTES } from "#protocol/wire";
import { refusal, requestOf } from "./client.ts";

const NODE_HISTORY_BLOCKS = 50;
const INVALID_ARGUMENT = 3;

/** The gateway with a node's short history, on a chain that grows by `blocks` after every `reads` of an account. */
export function growingNode(gateway: TestGateway, reads: number, blocks: number) {
  let count = 0;
  let grown: Promise<unknown> | undefined;
  const node = {
    isGrowing: true,
    /** How many reads it has refused. */
    pruned: 0,
    fetch: (async (url, init) => {
      const blockNum = requestOf("getAccount", url, init)?.blockNum?.blockNum;
      if (blockNum === undefined) return fetch(url, init);
      if (node.isGrowing && ++count % reads === 0) grown = gateway.release(blocks);
      await grown;
      if (blockNum >= gateway.tip - NODE_HISTORY_BLOCKS) return fetch(url, init);
      node.pruned++;
      const detail = btoa(String.fromCharCode(DETAIL_BYTES.getAccount.pruned));
      return refusal(INVALID_ARGUMENT, { "grpc-status-details-bin": detail });
    }) satisfies Fetch,
  };
  return node;
}

/** A store that counts the bytes of the keys and values that are written to it. */
export function countingStore(inner = memoryStore()) {
  const store: Store & { bytes: number; largest: number } = {
    ...inner,
    bytes: 0,
    largest: 0,
    write(changes, guard) {
      for (const [key, value = ""] of changes) {
        const size = Buffer.byteLength(key + value);
        store.bytes += size;
        store.largest = Math.max(store.largest, size);
      }
      return inner.write(changes, guard);
    },
  };
  return store;
}
