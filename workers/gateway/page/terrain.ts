// Where each node of a mountain range lies in its drawing. No DOM.
//
// To scale, the first mountain would hide the rest. So a mountain's size follows its tree's height, not its leaves.
// Each tree has a stretch of ground to itself, over which its levels are spread evenly; the flanks may reach further.
import { type MmrNode, peakIndex, peakNodes } from "#merkle/mmr";

export type Point = readonly [x: number, y: number];

export interface Mountain {
  peak: MmrNode;
  first: number;
  leaves: number;
  left: number;
  width: number;
  rise: number;
}

/** Wider than this many times its height, a mountain is a hill. */
const MAX_SPREAD = 3.4;
/** A flank reaches this far for its height, if the box and its neighbours allow. */
const REACH = 1.05;
/** Above 1, the slopes are hollow. */
const SLOPE = 1.15;
/** Below 1, the upper levels get more room: only there can the branches be told apart. */
const LEVELS = 0.8;
const FLANK_STEPS = 12;

export class Terrain {
  readonly forest: number;
  readonly mountains: Mountain[];
  readonly width: number;
  readonly ground: number;

  /** `forest` leaves, at least one, in a box `width` wide, from `top` down to `ground`. */
  constructor(forest: number, width: number, top: number, ground: number) {
    const peaks = peakNodes(forest);
    const scales = peaks.map(({ height }) => ((height + 2) / (peaks[0].height + 2)) ** 1.5);
    const weights = scales.map((scale) => scale ** 1.1);
    const total = weights.reduce((sum, weight) => sum + weight);
    const unit = Math.min(width / total, MAX_SPREAD * (ground - top));
    let right = (width - unit * total) / 2;
    this.mountains = peaks.map((peak, i) => {
      const left = right;
      right += unit * weights[i];
      const leaves = 2 ** peak.height;
      return { peak, first: peak.index * leaves, leaves, left, width: right - left, rise: scales[i] * (ground - top) };
    });
    this.forest = forest;
    this.width = width;
    this.ground = ground;
  }

  mountainOf(leaf: number): Mountain {
    return this.mountains[peakIndex(leaf, this.forest)];
  }

  /** `across` runs from 0 on the left slope to 1 on the right, and `depth` from 0 at the peak to 1 on the ground. */
  on({ left, width, rise }: Mountain, across: number, depth: number): Point {
    return [left + width * (0.5 + (across - 0.5) * depth ** SLOPE), this.ground - rise * (1 - depth)];
  }

  at({ height, index }: MmrNode): Point {
    const mountain = this.mountainOf(index * 2 ** height);
    const across = ((index + 0.5) * 2 ** height - mountain.first) / mountain.leaves;
    return this.on(
      mountain,
      across,
      height === mountain.peak.height ? 0 : (1 - height / mountain.peak.height) ** LEVELS,
    );
  }

  /** From the peak down to the ground, on the left (-1) or the right. Its ledges follow from the tree, so they stay. */
  flank({ peak, left, width, rise }: Mountain, side: -1 | 1): Point[] {
    const centre = left + width / 2;
    const reach = Math.min(Math.max(width / 2, REACH * rise), width, side < 0 ? centre : this.width - centre);
    return Array.from({ length: FLANK_STEPS + 1 }, (_, step) => {
      const depth = step / FLANK_STEPS;
      const ledge = 0.16 * depth * (1 - depth) * Math.sin(step * (peak.height + 3.3 + side) * 1.9) ** 2;
      return [centre + side * reach * (depth ** SLOPE + ledge), this.ground - rise * (1 - depth)];
    });
  }

  /** A leaf and its ancestors, up to the peak. */
  trail(leaf: number): Point[] {
    const length = this.mountainOf(leaf).peak.height + 1;
    return Array.from({ length }, (_, height) => this.at({ height, index: Math.floor(leaf / 2 ** height) }));
  }

  /** The leaf that is nearest on the ground. */
  leafAt(x: number): number {
    const { first, leaves, left, width } = this.mountains.findLast(({ left }) => left <= x) ?? this.mountains[0];
    return first + Math.max(0, Math.min(leaves - 1, Math.floor(((x - left) / width) * leaves)));
  }
}
