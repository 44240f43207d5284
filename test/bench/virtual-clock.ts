// A clock that stands still while code runs or real I/O is under way. One thread can then play many machines, and what
// they do does not depend on how busy that thread is.

/** Timers are rounded up to this. */
const TICK_MS = 5;

/** Replaces `Date.now` and the timers for good. Nothing else in the isolate may need the real ones. */
export function useVirtualClock() {
  const realTimeout = setTimeout;
  const timers = new Map<number, { at: number; run: () => void }>();
  let [now, lastId, underWay] = [Date.now(), 0, 0];
  Date.now = () => now;
  Object.assign(globalThis, {
    setTimeout(run: () => void, ms = 0) {
      timers.set(++lastId, { at: now + ms, run });
      return lastId;
    },
    clearTimeout: (id: number) => timers.delete(id),
  });
  return {
    /** Stops the clock until `io` has ended. */
    instantly<T>(io: Promise<T>): Promise<T> {
      underWay++;
      return io.finally(() => underWay--);
    },
    /** Moves the clock until `work` has ended. */
    async run<T>(work: Promise<T>): Promise<T> {
      let isDone = false;
      const done = () => (isDone = true);
      work.then(done, done);
      while (!isDone) {
        await new Promise((resolve) => realTimeout(resolve, 0));
        if (underWay > 0) continue;
        now += TICK_MS;
        for (const [id, { at, run }] of [...timers]) if (at <= now && timers.delete(id)) run();
      }
      return work;
    },
  };
}
