// All that an isolate remembers between requests. `IsolateMemory` owns every part of it. Nothing here decides an
// answer: the functions of `#store/read` look here first, and keep here what they had to read.

export { MemoryBudget } from "./budget.ts";
export { Cache } from "./cache.ts";
export { OUTAGE_MS } from "./checkpoint-cache.ts";
export { DataCentreCache } from "./data-centre-cache.ts";
export { IsolateMemory } from "./isolate-memory.ts";
