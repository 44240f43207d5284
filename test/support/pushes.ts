import { vi } from "vitest";
import { decodeUpdate, encodeUpdate, type LiveBlock } from "#protocol/live";

/** Passes the blocks of every update through `change` on their way to each client, until the globals are unstubbed. */
export function alterPushes(change: (block: LiveBlock, socket: WebSocket) => LiveBlock[]): void {
  class Altered extends WebSocket {
    override set onmessage(hear: ((event: { data: ArrayBuffer }) => void) | null) {
      super.onmessage =
        hear &&
        (({ data }) => {
          if (typeof data === "string") return;
          const update = decodeUpdate(new Uint8Array(data));
          const blocks = update.blocks.flatMap((block) => change(block, this));
          hear({ data: encodeUpdate({ ...update, blocks }).buffer });
        });
    }
  }
  vi.stubGlobal("WebSocket", Altered);
}
