// One case of payments.ts: a first sync, and then one explicit sync for each of some empty blocks.
import { readFileSync } from "node:fs";
import { Payments, sqliteStore } from "#payments";

const { url, genesis, side, by, idleBlocks, store, accounts } = JSON.parse(readFileSync(process.argv[2], "utf8"));
const file = sqliteStore(store);
const counts = { requests: 0, written: 0, largest: 0 };
const payments = new Payments({
  ...{ url, genesis, noteTransport: side, maxAge: Number.POSITIVE_INFINITY },
  ...(by === "scan" && { scan: true, reveal: ["notes", "transport"] }),
  fetch(url, init) {
    counts.requests++;
    // This is what a plain node answers.
    if (by.endsWith("without downloads") && !init.body) return Promise.resolve(new Response(null, { status: 400 }));
    return fetch(url, init);
  },
  store: {
    ...file,
    write(changes, guard) {
      for (const [key, value = ""] of changes) {
        counts.written += key.length + value.length;
        counts.largest = Math.max(counts.largest, value.length);
      }
      return file.write(changes, guard);
    },
  },
});

const cpuMs = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000;
await payments.follow({ accounts });
const { seq, undelivered } = await payments.sync();
const first = {
  events: seq,
  undelivered,
  firstCpuSeconds: cpuMs() / 1000,
  firstSeconds: performance.now() / 1000,
  // `maxRSS` would count the parent's memory at the fork.
  firstPeakMB: (Number(/VmHWM:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))?.[1]) * 1024) / 1e6,
  firstRequests: counts.requests,
  largestRecordKB: counts.largest / 1000,
};

Object.assign(counts, { requests: 0, written: 0 });
let idleMs = 0;
for (let i = 0; i < idleBlocks; i++) {
  await (await fetch(`${side}/release`)).text();
  const start = cpuMs();
  await payments.sync();
  idleMs += cpuMs() - start;
}
file.close();
const idle = { idleCpuMs: idleMs, idleRequests: counts.requests, idleKBWritten: counts.written / 1000 };
console.log(
  JSON.stringify({
    ...first,
    ...Object.fromEntries(Object.entries(idle).map(([name, sum]) => [name, sum / idleBlocks])),
  }),
);
