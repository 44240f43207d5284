import type { Census } from "#hub";
import type { FaultKind } from "#store/format";
import type { Status } from "./status-body.ts";

export const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** Every kind has a series at all times, so an alert sees a fault end. Bad settings fail the scrape instead. */
const NO_FAULT: Record<Exclude<FaultKind, "settings">, number> = {
  upstream: 0,
  "other-chain": 0,
  "invalid-block": 0,
  "too-large": 0,
  "upgrade-needed": 0,
  conflict: 0,
  storage: 0,
  full: 0,
};

/** Prometheus's text format. A figure that is not known yet is left out, never given as 0. */
export function metricsOf(
  { ok, fault, conflict, follower, chain, proofLag, catchUp, filling = [], pool, warning }: Status,
  hubs?: Census,
): string {
  const listeners = hubs && [...hubs.values()].reduce((sum, count) => sum + count, 0);
  const faults = Object.entries({ ...NO_FAULT, ...(fault && { [fault.kind]: 1 }) });
  const unfilled = Math.max(0, ...filling.map(({ completeFrom }) => completeFrom));
  return [
    metric("healthy", "1 while /healthz answers 200", Number(ok)),
    metric("tip_block", "The last block served", chain?.blockNum),
    metric("tip_timestamp_seconds", "The time that the last block states", chain?.recent[0].timestamp),
    metric("proven_block", "The last block whose proof is stored", chain?.provenBlockNum),
    metric("upstream_block", "The tip that the upstream claims", follower?.upstreamBlockNum),
    metric("lag_blocks", "Blocks that the upstream claims and the gateway lacks", follower?.lag),
    metric("lag_proofs", "Block proofs that the upstream claims and the gateway lacks", proofLag),
    metric("catch_up_blocks_per_second", "How fast blocks are stored, while far behind", catchUp?.blocks?.perSecond),
    metric("catch_up_blocks_seconds_left", "The time until blocks are level", catchUp?.blocks?.secondsLeft),
    metric("catch_up_proofs_per_second", "How fast proofs are stored, while far behind", catchUp?.proofs?.perSecond),
    metric("catch_up_proofs_seconds_left", "The time until proofs are level", catchUp?.proofs?.secondsLeft),
    metric("fill_blocks_left", "Early blocks that some index still lacks", chain && unfilled),
    metric("upstream_in_use", "The upstream's position in UPSTREAMS, from 1", follower?.upstream),
    metric("report_timestamp_seconds", "When the follower last reported", follower && follower.reportedAt / 1000),
    family(
      "fault",
      "1 for the kind of fault that stops the follower now",
      faults.map(([kind, value]) => `{kind="${kind}"} ${value}`),
    ),
    metric("faults_total", "Failed attempts to follow", follower?.faults),
    metric("conflict_seen", "1 if a signed block has ever contradicted a stored one", Number(conflict !== undefined)),
    metric("database_bytes", "The size of the first database, DB", follower?.databaseBytes),
    metric("database_limit_bytes", "The size that no database may pass", follower?.databaseLimitBytes),
    metric("pool_databases", "Databases that are bound", pool?.bound),
    metric("pool_spares", "Bound databases that are not in use yet", pool?.spares),
    metric("pool_used_bytes", "The size of all databases together", pool?.usedBytes),
    metric("pool_free_bytes", "An estimate of how much more the pool takes", pool?.freeBytes),
    metric("pool_growth_bytes_per_day", "How fast the databases have grown in the last hours", pool?.bytesPerDay),
    metric("pool_days_left", "Days until the pool is full, at that rate", pool?.daysLeft),
    metric("pool_warning", "1 while the pool needs more spares", pool && Number(warning !== undefined)),
    family(
      "pool_database_bytes",
      "The size of each database in use",
      pool?.databases.map(({ binding, bytes }) => `{binding="${binding}"} ${bytes}`) ?? [],
    ),
    metric("object_bytes", "The size of the chain's objects in R2, without block proofs", chain?.totals.objectBytes),
    metric("notes_total", "Notes in the stored chain", chain?.totals.notes),
    metric("transactions_total", "Transactions in the stored chain", chain?.totals.transactions),
    metric("live_listeners", "Open sockets of the live feed, as of its last push", listeners),
    metric("live_hubs", "Hubs that have listeners", hubs?.size),
  ].join("");
}

const metric = (name: string, help: string, value: number | undefined): string =>
  family(name, help, value === undefined ? [] : [` ${value}`]);

function family(suffix: string, help: string, samples: string[]): string {
  if (samples.length === 0) return "";
  const name = `ridgeline_${suffix}`;
  const type = name.endsWith("_total") ? "counter" : "gauge";
  return `# HELP ${name} ${help}.\n# TYPE ${name} ${type}\n${samples.map((sample) => `${name}${sample}\n`).join("")}`;
}
