// Times the light client against a running gateway: node test/bench/client.ts URL [TAG]
import { type Checkpoint, Client, type ClientOptions } from "#client";

const SCAN_BLOCKS = 10_000;
const ROUNDS = 5;

export interface ClientTiming {
  /** The median round. */
  ms: number;
  /** Of this process, on all its threads. Unlike `ms`, it says something on a busy machine too. */
  cpuMs: number;
  requests: number;
  bytes: number;
  notes: number;
}

export interface ClientBench {
  tip: number;
  /** From genesis to the tip, by tag. */
  firstSync: ClientTiming;
  /** The last 10,000 blocks, or all of a shorter chain. */
  scannedBlocks: number;
  scan: ClientTiming;
  /** The same scan with every answer already in memory, which leaves the client's own work. */
  scanVerifying: ClientTiming;
}

export async function benchClient(url: string, tag = 0): Promise<ClientBench> {
  const { genesis, blockNum: tip }: Checkpoint = await (await fetch(`${url}/v1/checkpoint`)).json();
  const from = Math.max(0, tip + 1 - SCAN_BLOCKS);

  async function time(
    options: Partial<ClientOptions>,
    first: number,
    kept?: Map<string, Response>,
  ): Promise<ClientTiming> {
    const rounds: ClientTiming[] = [];
    // The first round warms the gateway's cache and the compiler, and does not count.
    for (let round = 0; round <= ROUNDS; round++) {
      let [requests, bytes] = [0, 0];
      const counting: ClientOptions["fetch"] = async (target, init) => {
        const key = `${target} ${init.body}`;
        const response = kept?.get(key) ?? (await fetch(target, init));
        const body = await response.bytes();
        kept?.set(key, new Response(body, response));
        requests++;
        bytes += body.length;
        return new Response(body, response);
      };
      const client = new Client({ url, genesis, maxAge: Infinity, fetch: counting, ...options });
      await client.track({ tags: [tag], from: first });
      const [start, cpu] = [performance.now(), process.cpuUsage()];
      const { notes } = await client.sync();
      const { user, system } = process.cpuUsage(cpu);
      const [ms, cpuMs] = [performance.now() - start, (user + system) / 1000].map(Math.round);
      rounds.push({ ms, cpuMs, requests, bytes, notes: notes.received.length });
    }
    return rounds.slice(1).sort((a, b) => a.ms - b.ms)[ROUNDS >> 1];
  }

  return {
    tip,
    firstSync: await time({}, 0),
    scannedBlocks: tip + 1 - from,
    scan: await time({ scan: true }, from),
    scanVerifying: await time({ scan: true }, from, new Map()),
  };
}

if (import.meta.main) console.log(await benchClient(process.argv[2], Number(process.argv[3] ?? 0)));
