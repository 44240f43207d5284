// A terrain as SVG: the mountains, a proof's path, and the cursor.
import { pathNodes } from "#merkle/mmr";
import { svg } from "./dom.ts";
import type { Mountain, Point, Terrain } from "./terrain.ts";
import { number } from "./words.ts";

/** In pixels: the least room between drawn nodes, and the width of a label's character. */
const NODE_GAP = 4;
const SIBLING_GAP = 9;
const CHARACTER = 7;

const through = (points: readonly Point[]): string =>
  `M${points.map((point) => point.map((n) => n.toFixed(1))).join("L")}`;
const line = (name: string, points: readonly Point[]) => svg("path", { class: name, d: through(points) });
const dot = (name: string, [cx, cy]: Point, r: number) => svg("circle", { class: name, cx, cy, r });
const label = (name: string, [x, y]: Point, text: string, anchor = "middle") =>
  svg("text", { class: name, x, y, "text-anchor": anchor }, text);

export function drawMountains(terrain: Terrain): SVGElement[] {
  const { mountains, width, ground } = terrain;
  const slope = svg(
    "linearGradient",
    { id: "slope", x2: 0, y2: 1 },
    svg("stop", { class: "summit" }),
    svg("stop", { class: "foot", offset: 1 }),
  );
  const horizon = line("ground", [
    [0, ground],
    [width, ground],
  ]);
  return [
    slope,
    ...mountains.flatMap((mountain) => drawMountain(terrain, mountain)),
    horizon,
    ...mountains.flatMap((mountain) => nameMountain(terrain, mountain)),
  ];
}

function drawMountain(terrain: Terrain, mountain: Mountain): SVGElement[] {
  const east = terrain.flank(mountain, 1);
  // The light ends along a trail that turns at every level: 0.101010… in binary.
  const [, ...crest] = terrain.trail(mountain.first + Math.floor((mountain.leaves * 2) / 3));
  return [
    line("mountain", [...terrain.flank(mountain, -1).reverse(), ...east]),
    line("shade", [terrain.on(mountain, 2 / 3, 1), ...crest, ...east]),
    ...drawTree(terrain, mountain),
  ];
}

/** The tree's edges, level by level, fading out where they are too close to tell apart. */
function drawTree(terrain: Terrain, { peak, width }: Mountain): SVGElement[] {
  const levels = Math.max(0, Math.min(peak.height, Math.floor(Math.log2(width / NODE_GAP))));
  return Array.from({ length: levels }, (_, level) => {
    const height = peak.height - level - 1;
    const edges = Array.from({ length: 2 << level }, (_, i) => {
      const index = peak.index * (2 << level) + i;
      return through([terrain.at({ height: height + 1, index: Math.floor(index / 2) }), terrain.at({ height, index })]);
    });
    return svg("path", { class: "gullies", d: edges.join(""), opacity: 0.6 * (1 - level / levels) ** 1.3 });
  });
}

/** Its number of blocks above, and its first block below, where they fit. */
function nameMountain(terrain: Terrain, { peak, first, leaves, left, width }: Mountain): SVGElement[] {
  const [x, y] = terrain.at(peak);
  return [
    label("size", [x, y - 10], number(leaves)),
    label("first", [left, terrain.ground + 16], number(first), "start"),
  ].filter(({ textContent }) => textContent.length * CHARACTER + NODE_GAP < width);
}

/** What a verifier does: it climbs from the leaf with each sibling, and then hashes all the peaks together. */
export function drawProof(terrain: Terrain, leaf: number): SVGElement[] {
  const trail = terrain.trail(leaf);
  const own = terrain.mountainOf(leaf);
  const siblings = pathNodes(leaf, terrain.forest).map((node): Point => {
    const [x, y] = terrain.at(node);
    const [beside] = trail[node.height];
    // Low in a tall tree a sibling is less than a pixel away, so it is moved out on its own side.
    return [node.index % 2 ? Math.max(x, beside + SIBLING_GAP) : Math.min(x, beside - SIBLING_GAP), y];
  });
  const peaks = terrain.mountains.map(({ peak }) => terrain.at(peak));
  return [
    line("ridge", peaks),
    ...siblings.map((point, height) => line("link", [point, trail[height + 1]])),
    line("trail", trail),
    ...siblings.map((point) => dot("given sibling", point, 3)),
    ...peaks.filter((_, i) => terrain.mountains[i] !== own).map((point) => dot("given peak", point, 3)),
    ...trail.map((point, height) => dot(height === 0 ? "given" : "climbed", point, height === 0 ? 4.5 : 2.75)),
    nameLeaf("picked", terrain, leaf),
  ];
}

/** A block that has no path yet. */
export const drawLeaf = (terrain: Terrain, leaf: number): SVGElement[] => [
  dot("given", terrain.trail(leaf)[0], 4.5),
  nameLeaf("picked", terrain, leaf),
];

export const drawCursor = (terrain: Terrain, leaf: number): SVGElement[] => [
  line("cursor", [[terrain.trail(leaf)[0][0], terrain.ground], ...terrain.trail(leaf)]),
  nameLeaf("picked pointed", terrain, leaf),
];

function nameLeaf(name: string, terrain: Terrain, leaf: number): SVGElement {
  const text = number(leaf);
  const margin = (text.length * CHARACTER) / 2;
  const [x] = terrain.at({ height: 0, index: leaf });
  return label(name, [Math.max(margin, Math.min(terrain.width - margin, x)), terrain.ground + 22], text);
}
