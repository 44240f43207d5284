// The mountain range as a control: live, or held at the forest of a proof.
import { part, svg, write } from "./dom.ts";
import { drawCursor, drawLeaf, drawMountains, drawProof } from "./drawing.ts";
import { Terrain } from "./terrain.ts";
import { counted, number } from "./words.ts";

/** Room for the labels, in pixels. */
const ABOVE = 28;
const BELOW = 28;

/** A proof under header `forest`. That header is no leaf of the range that it commits to, so its own block has no path. */
export interface Lit {
  forest: number;
  leaf: number;
}

export class RangeView {
  readonly #element = part("range");
  readonly #scene = svg("g");
  readonly #pointer = svg("g");
  #liveForest = 0;
  #lit: Lit | undefined;
  #terrain: Terrain | undefined;
  #cursor: number | undefined;

  constructor(pick: (blockNum: number) => void) {
    const element = this.#element;
    element.append(svg("svg", { "aria-hidden": "true" }, this.#scene, this.#pointer));
    new ResizeObserver(() => this.#draw()).observe(element);

    const under = ({ clientX }: MouseEvent) => this.#terrain?.leafAt(clientX - element.getBoundingClientRect().left);
    element.addEventListener("pointermove", (event) => this.#point(under(event)));
    element.addEventListener("pointerleave", () => this.#point(undefined));
    element.addEventListener("blur", () => this.#point(undefined));
    element.addEventListener("click", (event) => {
      const leaf = under(event);
      if (leaf !== undefined) pick(leaf);
    });
    element.addEventListener("keydown", (event) => {
      if (!this.#terrain || event.altKey || event.ctrlKey || event.metaKey) return;
      const target = moved(this.#terrain, this.#selected(this.#terrain), event.key);
      if (target !== undefined) this.#point(target);
      else if (event.key === "Enter" || event.key === " ") pick(this.#selected(this.#terrain));
      else return;
      event.preventDefault();
    });
  }

  grow(forest: number): void {
    if (forest === this.#liveForest) return;
    this.#liveForest = forest;
    if (!this.#lit) this.#draw();
  }

  light(lit: Lit | undefined): void {
    this.#lit = lit;
    this.#draw();
  }

  #selected({ forest }: Terrain): number {
    return Math.min(this.#cursor ?? this.#lit?.leaf ?? forest, forest - 1);
  }

  #draw(): void {
    const lit = this.#lit;
    const hasPath = lit !== undefined && lit.leaf < lit.forest;
    const forest = lit ? Math.max(lit.forest, lit.leaf + 1) : this.#liveForest;
    const { clientWidth: width, clientHeight: height } = this.#element;
    if (forest === 0 || width === 0) return;
    const terrain = new Terrain(forest, width, ABOVE, height - BELOW);
    this.#terrain = terrain;
    const marks = lit ? (hasPath ? drawProof : drawLeaf)(terrain, lit.leaf) : [];
    this.#scene.replaceChildren(...drawMountains(terrain), ...marks);
    this.#point(this.#cursor);

    const shape = `${counted(forest, "block")} under ${counted(terrain.mountains.length, "peak")}`;
    write(part("range-caption"), hasPath ? `${shape}, as header ${number(forest)} commits to them.` : `${shape}.`);
    part("range-help").hidden = lit !== undefined;
    part("legend").hidden = !hasPath;
    part("live").hidden = lit === undefined;
  }

  #point(cursor: number | undefined): void {
    const terrain = this.#terrain;
    if (!terrain) return;
    this.#cursor = cursor;
    const leaf = this.#selected(terrain);
    this.#pointer.replaceChildren(
      ...(cursor === undefined || leaf === this.#lit?.leaf ? [] : drawCursor(terrain, leaf)),
    );
    this.#element.ariaValueMax = String(terrain.forest - 1);
    this.#element.ariaValueNow = String(leaf);
    this.#element.ariaValueText = `Block ${number(leaf)}`;
  }
}

/** The arrows move by a block, or up and down by a sixteenth of the mountain; the page keys by a mountain. */
function moved(terrain: Terrain, leaf: number, key: string): number | undefined {
  const { first, leaves } = terrain.mountainOf(leaf);
  const stride = Math.ceil(leaves / 16);
  const target = new Map([
    ["ArrowLeft", leaf - 1],
    ["ArrowRight", leaf + 1],
    ["ArrowDown", leaf - stride],
    ["ArrowUp", leaf + stride],
    ["PageDown", terrain.mountainOf(Math.max(0, leaf - 1)).first],
    ["PageUp", first + leaves],
    ["Home", 0],
    ["End", terrain.forest],
  ]).get(key);
  return target === undefined ? undefined : Math.max(0, Math.min(terrain.forest - 1, target));
}
