// One workerd runs many test files in turn, so each file must leave it as it found it.
import { reset } from "cloudflare:test";
import { afterAll, vi } from "vitest";

afterAll(async () => {
  vi.useRealTimers();
  // `reset` misses an object that the runtime has evicted as idle, and the local cache is such an object.
  for (const name of ["downloads", "chain"]) await (await caches.open(name)).match("http://gateway.test/");
  // Durable Objects are stopped first: one that outlived its test's stand-in for `fetch` would call the real one.
  await reset();
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
});
