import type { SyncProgress } from "#client";
import { Chain, type Rpc, type Settings, type StoredChain } from "#client/internal";
import type { Draft, Ledger } from "../state/ledger.ts";
import type { State } from "../state/state.ts";
import type { View } from "./blocks.ts";

/** Another process has synced the same store meanwhile, so what this sync has worked out may not fit any more. */
export class Overtaken extends Error {}

export type RoundParts = Pick<Round, "rpc" | "settings" | "ledger" | "deliveries" | "progress">;

/** What the steps of one sync share. Unlike a client's, it stores its progress as it goes. */
export class Round implements View {
  readonly rpc: Rpc;
  readonly chain: Chain;
  readonly settings: Settings;
  readonly ledger: Ledger;
  readonly deliveries: { expect(tag: number): void };
  readonly progress: (progress: SyncProgress) => void;
  readonly #stored: StoredChain;
  #turn: number;

  /** `stored` is the tip that has been verified, and `turn` that of the state which it was verified from. */
  constructor(parts: RoundParts, stored: StoredChain, turn: number) {
    ({ rpc: this.rpc, settings: this.settings, ledger: this.ledger, progress: this.progress } = parts);
    this.deliveries = parts.deliveries;
    this.chain = Chain.restore(stored);
    this.#stored = stored;
    this.#turn = turn;
  }

  /** The state for planning a step. Payees and invoices may be added to it at any time. */
  state(): Promise<State> {
    return this.ledger.read((state) => this.#unlessOvertaken(state));
  }

  /** One atomic write, which also stores the tip. */
  async commit(change: (draft: Draft) => void | Promise<void>): Promise<void> {
    this.rpc.signal?.throwIfAborted();
    await this.ledger.update(async (draft) => {
      const { meta } = this.#unlessOvertaken(draft);
      meta.turn++;
      meta.chain = this.#stored;
      if (!this.settings.scan) meta.hasGaps = true;
      await change(draft);
    });
    this.#turn++;
    // The blocks that have been proven on the way are not needed again.
    for (const leaf of this.chain.mmr.tracked()) this.chain.mmr.untrack(leaf);
  }

  #unlessOvertaken<T extends State>(state: T): T {
    if (state.meta.turn !== this.#turn) throw new Overtaken();
    return state;
  }
}
