import { DurableObject } from "cloudflare:workers";
import { readSettings, type Variables } from "#shared";
import type { Storage } from "#store/read";
import { ChainFollower } from "./chain-follower.ts";
import { ROUND_MS } from "./round.ts";

/** The one object that follows the chain. It has no `fetch`: no request can reach it. */
export class Follower extends DurableObject<Storage & Variables> {
  #follower: ChainFollower | undefined;

  /** Starts the alarm loop unless this instance is already running it. The cron trigger calls this every minute. */
  async wake(): Promise<void> {
    if (!this.#follower || (await this.ctx.storage.getAlarm()) === null) await this.ctx.storage.setAlarm(Date.now());
  }

  override async alarm(): Promise<void> {
    // Armed before the work, so that a round that dies is followed by another.
    await this.ctx.storage.setAlarm(Date.now() + ROUND_MS);
    this.#follower ??= new ChainFollower({
      storage: this.env,
      pins: this.ctx.storage,
      settings: readSettings(this.env),
      fetch: (request) => fetch(request),
    });
    const delay = await this.#follower.round();
    await this.ctx.storage.setAlarm(Date.now() + delay);
  }
}
