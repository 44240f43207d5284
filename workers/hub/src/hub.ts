import { DurableObject } from "cloudflare:workers";
import { equalBytes } from "#merkle/bytes";
import { encodeUpdate, type LiveBlock, newestBlocks } from "#protocol/live";
import {
  type FeedBindings,
  type HubCalls,
  isCurrent,
  joiningOf,
  type Push,
  type Received,
  relayOf,
} from "./network.ts";

/**
 * `send` copies a message for each socket, and an isolate has 128 MB. So one update to all listeners is held to this,
 * and the older blocks that do not fit are left out. Listeners ask the gateway for those.
 */
const FAN_OUT_BYTES = 48 << 20;

/** A new listener is greeted with the last few blocks, which spares a wallet that has only reconnected its requests. */
const GREETING = { blocks: 8, bytes: 64 << 10 };

/**
 * How often a listener must show that it reads, by sending back a random text. The runtime keeps whatever a socket
 * has not taken, and `bufferedAmount` does not show it: on workerd that stays 0 with 60 MB unread.
 */
export const RECEIPT_MS = 60_000;

/** Close codes: RFC 6455's for a broken rule, and two of the range that it leaves to applications. */
const CLOSE = { unexpected: 1008, tooSlow: 4000, otherChain: 4001 };

/** What is kept with a socket, and so outlasts hibernation. It cannot outlast a deploy, which drops every socket. */
interface Attachment {
  askedAt: number;
  /** The text that the listener has yet to send back. */
  receipt?: string;
}

/** Holds listeners' WebSockets. It stores nothing: after hibernation, the next push gives it all that it needs. */
export class Hub extends DurableObject<FeedBindings> implements HubCalls {
  /** The latest push, with the last few blocks that were sent in place of its own. */
  #sent: Push | undefined;
  /** What a new listener is sent: `#sent`, or before the first push, what the relay had. */
  #greeting: Received | undefined;
  /** Counted at each push, and adjusted in between. Listing the sockets for each listener would be quadratic. */
  #listeners: number | undefined;
  #checkedAt = 0;

  override async fetch(request: Request): Promise<Response> {
    const { name, genesis, capacity } = joiningOf(request);
    this.#listeners ??= this.#openSockets().length;
    if (this.#listeners >= capacity) return new Response(null, { status: 503 });
    this.#listeners++;

    // The socket is accepted first, so that a push which arrives during the call below counts it.
    const [theirs, ours] = Object.values(new WebSocketPair());
    this.ctx.acceptWebSocket(ours, [genesis]);
    ours.serializeAttachment({ askedAt: Date.now() } satisfies Attachment);
    if (!isCurrent(this.#greeting)) {
      try {
        const latest = await relayOf(this.env.RELAY).enlist(name);
        if (!isCurrent(this.#greeting)) this.#greeting = latest;
      } catch (error) {
        ours.close();
        throw error;
      }
    }
    if (isCurrent(this.#greeting) && this.#greeting.push.genesis === genesis) {
      const { push } = this.#greeting;
      ours.send(encodeUpdate({ ...push, blocks: newestBlocks(push.blocks.slice(-GREETING.blocks), GREETING.bytes) }));
    }
    return new Response(null, { status: 101, webSocket: theirs });
  }

  /** Sends the blocks that are new to every listener, and returns how many listeners there are. It waits for none. */
  push(push: Push): number {
    const before = this.#sent;
    if (before?.genesis !== push.genesis) {
      for (const socket of this.#openSockets()) {
        if (this.ctx.getTags(socket)[0] !== push.genesis) socket.close(CLOSE.otherChain, "the chain was reset");
      }
    }
    const sent = before?.genesis === push.genesis ? before.blocks : [];
    const fresh = push.blocks.filter((block) => !sent.some((other) => equalBytes(other.commitment, block.commitment)));

    const sockets = this.#openSockets();
    const update = encodeUpdate({ ...push, blocks: newestBlocks(fresh, FAN_OUT_BYTES / sockets.length) });
    for (const socket of sockets) socket.send(update);

    this.#listeners = sockets.length - this.#checkReceipts(sockets);
    this.#sent = { ...push, blocks: lastBlocks([...sent, ...fresh], push.tip) };
    // The relay drops a hub that has no listener. Without a greeting, the next listener enlists it again.
    this.#greeting = this.#listeners > 0 ? { push: this.#sent, at: Date.now() } : undefined;
    return this.#listeners;
  }

  /** A listener may send the receipt that it was asked for, once, and nothing else. */
  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): void {
    if (socket.readyState !== WebSocket.OPEN) return;
    const { askedAt, receipt }: Attachment = socket.deserializeAttachment();
    if (message === receipt) socket.serializeAttachment({ askedAt } satisfies Attachment);
    else socket.close(CLOSE.unexpected, "a listener sends nothing but receipts");
  }

  override webSocketClose(socket: WebSocket): void {
    if (this.#listeners) this.#listeners--;
    socket.close();
  }

  #openSockets(): WebSocket[] {
    return this.ctx.getWebSockets().filter(({ readyState }) => readyState === WebSocket.OPEN);
  }

  /** Closes the sockets that owe a receipt, asks the others for the next, and returns how many it closed. */
  #checkReceipts(sockets: readonly WebSocket[]): number {
    const now = Date.now();
    if (now - this.#checkedAt < RECEIPT_MS) return 0;
    this.#checkedAt = now;
    let closed = 0;
    for (const socket of sockets) {
      const { askedAt, receipt: owed }: Attachment = socket.deserializeAttachment();
      if (now - askedAt < RECEIPT_MS) continue;
      if (owed === undefined) {
        const receipt = crypto.randomUUID();
        socket.serializeAttachment({ askedAt: now, receipt } satisfies Attachment);
        socket.send(receipt);
      } else {
        socket.close(CLOSE.tooSlow, "no receipt came in time");
        closed++;
      }
    }
    return closed;
  }
}

/** The blocks to greet with, in order. Of two with one number, the later in the list is of the chain as it is now. */
function lastBlocks(blocks: readonly LiveBlock[], tip: number): LiveBlock[] {
  const recent = blocks.filter(({ blockNum }) => blockNum <= tip && blockNum > tip - GREETING.blocks);
  const byNumber = new Map(recent.map((block) => [block.blockNum, block]));
  return [...byNumber.values()].sort((a, b) => a.blockNum - b.blockNum);
}
