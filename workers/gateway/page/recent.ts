// The table of recent blocks. A row stays in the document while it is shown, and so keeps the keyboard's focus.
import { type ChainStatus, RECENT_BLOCKS, type RecentBlock } from "../src/monitoring/status-body.ts";
import { html, part, write } from "./dom.ts";
import { age, counted, number, size } from "./words.ts";

interface Row extends RecentBlock {
  element: HTMLElement;
  ageCell: HTMLElement;
}

export class RecentBlocks {
  readonly #pick: (blockNum: number) => void;
  /** Newest first. */
  #rows: Row[] = [];
  #genesis = "";

  constructor(pick: (blockNum: number) => void) {
    this.#pick = pick;
  }

  show({ genesis, blockNum: tip, recent }: ChainStatus, now: number): void {
    const stays = ({ blockNum }: Row) => genesis === this.#genesis && blockNum <= tip && blockNum > tip - RECENT_BLOCKS;
    for (const row of this.#rows) if (!stays(row)) row.element.remove();
    const kept = this.#rows.filter(stays);
    const added = recent
      .filter(({ blockNum }) => blockNum > (kept[0]?.blockNum ?? -1))
      .map((block) => this.#row(block));
    part("recent").prepend(...added.map(({ element }) => element));
    this.#rows = [...added, ...kept];
    this.#genesis = genesis;
    for (const { ageCell, timestamp } of this.#rows) write(ageCell, age(now - 1000 * timestamp));
  }

  #row(block: RecentBlock): Row {
    const { blockNum, commitment, notes, bytes } = block;
    const name = number(blockNum);
    const button = html("button", { type: "button", class: "plain", "aria-label": `Prove block ${name}` }, name);
    button.addEventListener("click", () => this.#pick(blockNum));
    const ageCell = html("td");
    const element = html(
      "tr",
      {},
      html("th", { scope: "row" }, button),
      html("td", { title: commitment }, html("code", {}, `${commitment.slice(0, 10)}…`)),
      bytes > 0
        ? html("td", { class: "full" }, `${counted(notes, "note")}, ${size(bytes)}`)
        : html("td", {}, "nothing"),
      ageCell,
    );
    return { ...block, element, ageCell };
  }
}
