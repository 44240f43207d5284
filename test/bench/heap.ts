import { setTimeout as sleep } from "node:timers/promises";
import { Inspector } from "./inspector.ts";

const SAMPLE_MS = 50;

interface Usage {
  usedSize: number;
  backingStorageSize: number;
}

/** The most that the Worker's isolate, the follower included, was seen to hold. It can be asked only between tasks. */
export class HeapWatch {
  readonly #peak = { heapBytes: 0, bufferBytes: 0 };
  readonly #sampling: Promise<void>;
  #stopped = false;

  private constructor(inspector: Inspector) {
    this.#sampling = this.#sample(inspector).finally(() => inspector.close());
  }

  static async start(inspectorPort: number): Promise<HeapWatch> {
    return new HeapWatch(await Inspector.connect(inspectorPort));
  }

  /** `bufferBytes` counts the heap and the array buffers outside it together. */
  async stop(): Promise<{ heapBytes: number; bufferBytes: number }> {
    this.#stopped = true;
    await this.#sampling;
    return this.#peak;
  }

  async #sample(inspector: Inspector): Promise<void> {
    while (!this.#stopped) {
      const { usedSize, backingStorageSize } = await inspector.send<Usage>("Runtime.getHeapUsage");
      this.#peak.heapBytes = Math.max(this.#peak.heapBytes, usedSize);
      this.#peak.bufferBytes = Math.max(this.#peak.bufferBytes, usedSize + backingStorageSize);
      await sleep(SAMPLE_MS);
    }
  }
}
