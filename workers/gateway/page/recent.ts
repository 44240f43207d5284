// The table of recent blocks. A row stays in the document while it is shown, and so keeps the keyboard's focus.
import type { Block } from "../src/lookups/shapes.ts";
import { type ChainStatus, RECENT_BLOCKS, type RecentBlock } from "../src/monitoring/status-body.ts";
import { html, part, write } from "./dom.ts";
import { getJson } from "./gateway.ts";
import { age, counted, number } from "./words.ts";

interface Row {
  element: HTMLElement;
  /** Seconds since the epoch. Absent until the block is known. */
  timestamp?: number;
  isAsked?: boolean;
}

export class RecentBlocks {
  readonly #rows = new Map<number, Row>();
  #genesis = "";
  #now = 0;

  show({ genesis, blockNum: tip, recent }: ChainStatus, now: number): void {
    const first = Math.max(0, tip - RECENT_BLOCKS + 1);
    for (const [blockNum, { element }] of this.#rows) {
      if (genesis === this.#genesis && blockNum >= first && blockNum <= tip) continue;
      element.remove();
      this.#rows.delete(blockNum);
    }
    this.#genesis = genesis;
    for (let blockNum = first; blockNum <= tip; blockNum++) {
      const row = this.#rows.get(blockNum) ?? this.#add(blockNum);
      if (row.timestamp !== undefined) continue;
      const block = recent.find((each) => each.blockNum === blockNum);
      if (block) fill(row, block, block.bytes === 0);
      else void this.#ask(row, blockNum);
    }
    this.age(now);
  }

  /** `now` is by the gateway's clock. */
  age(now: number): void {
    this.#now = now;
    for (const { element, timestamp } of this.#rows.values()) {
      if (timestamp !== undefined) write(element.children[3], age(now - 1000 * timestamp));
    }
  }

  #add(blockNum: number): Row {
    const name = number(blockNum);
    const link = html("a", { href: `#${blockNum}`, class: "plain", "aria-label": `Block ${name}` }, name);
    const element = html("tr", {}, html("th", { scope: "row" }, link), html("td"), html("td"), html("td"));
    const below = this.#rows.get(blockNum - 1)?.element;
    if (below) below.before(element);
    else part("recent").append(element);
    const row = { element };
    this.#rows.set(blockNum, row);
    return row;
  }

  /** The status lists no block from before the last multiple of 256. After a failure, the next status asks again. */
  async #ask(row: Row, blockNum: number): Promise<void> {
    if (row.isAsked) return;
    row.isAsked = true;
    try {
      const { commitment, time, notes, transactions } = await getJson<Block>(`/v1/blocks/${blockNum}`);
      fill(row, { commitment, timestamp: time, notes: notes.length }, notes.length + transactions.length === 0);
      this.age(this.#now);
    } catch {
      row.isAsked = false;
    }
  }
}

function fill(row: Row, block: Omit<RecentBlock, "blockNum" | "bytes">, isEmpty: boolean): void {
  const [, commitment, holds] = row.element.children;
  commitment.replaceChildren(html("code", { title: block.commitment }, `${block.commitment.slice(0, 10)}…`));
  write(holds, isEmpty ? "nothing" : counted(block.notes, "note"));
  holds.classList.toggle("full", !isEmpty);
  row.timestamp = block.timestamp;
}
