// How calls to storage are made, whatever they ask: how many at once, how often again, and one for many requests.

export { inParallel, PARALLEL_CALLS } from "./parallel.ts";
export { pause } from "./retry.ts";
export { type KeepAlive, LEASE_MS, SharedLoads } from "./shared-loads.ts";
