// The Worker, counting what D1 bills for its writes. `GET /bench` gives the count, with what the chain holds so far.
import { env } from "cloudflare:workers";
import { CHECKPOINT_KEY, capacityOf, decodeCheckpoint } from "#store/format";
import worker, { type Bindings } from "#worker";

export * from "#worker";

const { BUCKET, DB } = env as unknown as Bindings;
let rows = 0;

// Every write is a batch of a session, and all databases share the class of those.
const sessions: D1DatabaseSession = Object.getPrototypeOf(DB.withSession());
const { batch } = sessions;
sessions.batch = async function <Row>(this: D1DatabaseSession, statements: D1PreparedStatement[]) {
  const results = (await batch.call(this, statements)) as D1Result<Row>[];
  for (const { meta } of results) rows += meta.rows_written;
  return results;
};

export default {
  ...worker,
  async fetch(request, bindings, context) {
    if (new URL(request.url).pathname !== "/bench") return worker.fetch(request, bindings, context);
    const object = await BUCKET.get(CHECKPOINT_KEY);
    const { edge, layout } = (object && decodeCheckpoint(await object.bytes())) ?? {};
    const { usedBytes, databases } = capacityOf(layout, Date.now()) ?? {};
    const shards = databases?.filter(({ roles }) => roles.includes("shard")).length;
    return Response.json({ rows, ...edge?.totals, d1Bytes: usedBytes, shards });
  },
} satisfies ExportedHandler<Bindings>;
