/** As many calls as a browser makes to one host, and a Worker to all. */
const CONCURRENCY = 6;

/** Settles as `promise` does, or rejects as soon as `signal` aborts. */
export function until<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    signal.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
    if (signal.aborted) abort();
  });
}

export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const elapsed = new Promise((resolve) => {
    timer = setTimeout(resolve, ms);
  });
  await until(elapsed, signal).finally(() => clearTimeout(timer));
}

/** Maps a few items at a time, keeping their order. After a failure it starts no more. */
export async function inParallel<T, R>(items: readonly T[], run: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  let next = 0;
  const work = async () => {
    try {
      for (let i = next++; i < items.length; i = next++) results[i] = await run(items[i]);
    } finally {
      next = items.length;
    }
  };
  await Promise.all(Array.from({ length: CONCURRENCY }, work));
  return results;
}
