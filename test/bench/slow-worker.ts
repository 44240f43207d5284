// The Worker, with the delays and errors of Cloudflare's storage added to every call of its bindings. `GET /bench`
// gives the counts of those calls and the size of the WebAssembly memories, and `?outage=MS` makes R2 refuse reads.
// This comes first, to see the instances that the Worker makes as it loads.
import "./wasm-memory.ts";
import { env } from "cloudflare:workers";
import worker, { type Bindings } from "#worker";
import { CLOUDFLARE, SlowStorage, type StorageModel } from "../support/slow-storage.ts";
import { wasmBytes } from "./wasm-memory.ts";

export * from "#worker";

const { BUCKET, DB } = env as unknown as Bindings;
const storage = new SlowStorage(CLOUDFLARE, 1);
// D1 repeats a read that fails by itself, so only its batches are seen to fail.
const reads = new SlowStorage({ ...CLOUDFLARE, errors: 0 }, 2);
let outageEnd = 0;

/** Changes the methods of `sample`'s class, which every binding of that kind shares. */
function slowDown(sample: object, methods: string[], kind: keyof StorageModel["ms"], through = storage): void {
  const prototype = Object.getPrototypeOf(sample);
  for (const method of methods) {
    const real = prototype[method];
    prototype[method] = function (this: unknown, ...args: unknown[]) {
      const bytes = args[1] instanceof Uint8Array ? args[1].length : 0;
      return through.pass(kind, bytes, () => {
        if (kind === "get" && Date.now() < outageEnd) throw new Error("Reduce your rate of reads. (10058)");
        return real.apply(this, args);
      });
    };
  }
}

slowDown(BUCKET, ["get", "head", "list"], "get");
slowDown(BUCKET, ["put"], "put");
slowDown(DB.withSession(), ["batch"], "query");
slowDown(DB.prepare("select 1"), ["all", "raw", "first", "run"], "query", reads);

export default {
  ...worker,
  fetch(request, bindings, context) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname !== "/bench") return worker.fetch(request, bindings, context);
    outageEnd = Math.max(outageEnd, Date.now() + Number(searchParams.get("outage")));
    const query = storage.counts.query + reads.counts.query;
    return Response.json({ ...storage.counts, query, wasmBytes: wasmBytes() });
  },
} satisfies ExportedHandler<Bindings>;
