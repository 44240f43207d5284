// The body of `GET /status.json`. The page imports it too, so it names nothing of the Workers runtime.
import type { Capacity, Fault, Totals } from "#store/format";

/** The figures that `/healthz` and `/status.json` share. Each is absent while it is not known. */
export interface Outlook {
  /** Block proofs that the upstream claims and the gateway lacks. They hold up neither blocks nor health. */
  proofLag?: number;
  /** Present while either is far behind. */
  catchUp?: { blocks?: CatchUp; proofs?: CatchUp };
  /** The indexes that still lack the blocks before `completeFrom`. The gateway is healthy meanwhile. */
  filling?: { index: string; completeFrom: number }[];
  pool?: PoolStatus;
  /** The pool needs spares soon. The gateway is still healthy. */
  warning?: string;
}

export interface CatchUp {
  left: number;
  perSecond?: number;
  secondsLeft?: number;
}

/** A pool that grows by itself has neither `freeBytes` nor `daysLeft`. */
export type PoolStatus = Omit<Capacity, "freeBytes"> & { freeBytes?: number };

export interface Status extends Outlook {
  /** These four are as in `/healthz`. */
  ok: boolean;
  cause?: string;
  fault?: Fault;
  conflict?: Fault;
  /** Only on this machine, and only for a chain that no node makes. */
  source?: "test-chain" | "recording";
  /** The gateway's clock, in milliseconds since the epoch. The reader's may be wrong. */
  now: number;
  /** Absent until it has reported. */
  follower?: FollowerStatus;
  /** Absent while the gateway serves no block. */
  chain?: ChainStatus;
}

export interface FollowerStatus {
  reportedAt: number;
  /** The upstream in use, counted from 1 as in the log. Its URL may hold a secret. */
  upstream: number;
  upstreams: number;
  upstreamBlockNum?: number;
  /** Blocks that the upstream claims and the gateway lacks. */
  lag?: number;
  faults: number;
  /** Of `DB` alone. */
  databaseBytes?: number;
  databaseLimitBytes: number;
}

export interface ChainStatus {
  genesis: string;
  blockNum: number;
  provenBlockNum: number;
  totals: Totals;
  /** The tip first. Only the tip's header bundle is at hand, so just after one is sealed there are few. */
  recent: RecentBlock[];
}

export interface RecentBlock {
  blockNum: number;
  commitment: string;
  /** Seconds since the epoch. */
  timestamp: number;
  notes: number;
  /** 0 for an empty block. */
  bytes: number;
}

export const RECENT_BLOCKS = 8;
