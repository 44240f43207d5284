// One scan from genesis, in a process of its own so that its CPU time is the client's: node test/bench/first-scan.ts URL TAG
import { type Checkpoint, Client } from "#client";

const [url, tag] = process.argv.slice(2);
const { genesis }: Checkpoint = await (await fetch(`${url}/v1/checkpoint`)).json();
let [requests, bytes] = [0, 0];
const client = new Client({
  url,
  genesis,
  scan: true,
  maxAge: Number.POSITIVE_INFINITY,
  async fetch(target, init) {
    const response = await fetch(target, init);
    requests++;
    bytes += Number(response.headers.get("content-length"));
    return response;
  },
});
await client.track({ tags: [Number(tag)] });
const start = performance.now();
const { notes } = await client.sync();
const { user, system } = process.cpuUsage();
console.log(
  JSON.stringify({
    "A scan from genesis, s": (performance.now() - start) / 1000,
    "The client's CPU, s": (user + system) / 1e6,
    Requests: requests,
    "Downloads, MB": bytes / 1e6,
    "Notes found": notes.received.length,
  }),
);
