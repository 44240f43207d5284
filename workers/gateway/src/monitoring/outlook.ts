// What lies ahead: how long a catch-up will take, and how long the pool of databases will last.

import { capacityOf, fillingOf, layoutOf, MAX_LAG_BLOCKS, type PublishedCheckpoint } from "#store/format";
import type { CatchUp, Outlook, PoolStatus } from "./status-body.ts";

/** A warning comes when fewer days than this are left, or no more than this share of the pool is spare. */
const WARNING = { days: 30, spareShare: 0.25 };

/** `poolGrows` under `ridgeline serve`, which binds more databases by itself. */
export function outlookOf(checkpoint: PublishedCheckpoint, poolGrows: boolean): Outlook {
  const { edge, provenBlockNum, layout, report } = checkpoint;
  const proofLag = lagOf(report.upstreamProvenBlockNum, provenBlockNum);
  // A follower that has a fault is not moving, whatever its last rate was.
  const isMoving = report.fault === undefined;
  const blocks = catchUpOf(lagOf(report.upstreamBlockNum, edge?.blockNum ?? -1), report.blocksPerSecond, isMoving);
  const proofs = catchUpOf(proofLag, report.proofsPerSecond, isMoving);
  const outlook: Outlook = { proofLag, catchUp: (blocks || proofs) && { blocks, proofs } };
  const filling = fillingOf(layoutOf(checkpoint));
  if (filling.length > 0) outlook.filling = filling;

  const capacity = capacityOf(layout, report.publishedAt);
  if (!capacity) return outlook;
  const passedOver = unusableWarningOf(capacity);
  if (poolGrows)
    return { ...outlook, pool: { ...capacity, freeBytes: undefined, daysLeft: undefined }, warning: passedOver };
  const pool = { ...capacity, daysLeft: capacity.daysLeft && Math.floor(10 * capacity.daysLeft) / 10 };
  return { ...outlook, pool, warning: [warningOf(pool), passedOver].filter(Boolean).join("; ") || undefined };
}

export const lagOf = (claimed: number | undefined, stored: number): number | undefined =>
  claimed === undefined ? undefined : Math.max(0, claimed - stored);

function catchUpOf(left: number | undefined, perSecond: number | undefined, isMoving: boolean): CatchUp | undefined {
  if (left === undefined || left <= MAX_LAG_BLOCKS) return undefined;
  return { left, perSecond, secondsLeft: perSecond && isMoving ? Math.ceil(left / perSecond) : undefined };
}

function unusableWarningOf({ unusable }: PoolStatus): string | undefined {
  if (unusable.length === 0) return undefined;
  return `the follower passes over spares that are not empty or lack their tables: ${unusable.join(", ")}`;
}

function warningOf({ spares, bound, daysLeft }: PoolStatus): string | undefined {
  const isSoon = daysLeft !== undefined && daysLeft < WARNING.days;
  if (!isSoon && spares > WARNING.spareShare * bound) return undefined;
  const time = daysLeft === undefined ? "" : `, and at the present rate the pool is full in ${daysLeft} days`;
  return `${spares} of ${bound} databases are spare${time}: run "npm run deploy" to add more`;
}
