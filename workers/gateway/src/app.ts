import { waitUntil } from "cloudflare:workers";
import { Hono } from "hono";
import { SOURCE_HEADER } from "#protocol/grpc-web";
import { type Fetch, readSettings, type Settings, SettingsError } from "#shared";
import { DataCentreCache, IsolateMemory, MemoryBudget } from "#store/memory";
import { Reader, readCheckpoint, readView } from "#store/read";
import { DOWNLOAD_ROUTE, serveDownload } from "./downloads/serve.ts";
import { admit, isGuarded } from "./http/access.ts";
import { afterBody } from "./http/body.ts";
import { type App, cacheFailed, type Env, endReads, type Scope, sourceOf } from "./http/context.ts";
import { corsFor, preflight, UNCACHED } from "./http/cors.ts";
import { jsonRefusal, Refusal, refusalOf } from "./http/errors.ts";
import { LIMITS, TRANSIT } from "./http/limits.ts";
import { callerOf, Meter } from "./http/rate-limit.ts";
import { CensusCache } from "./live/census.ts";
import { HubChooser } from "./live/hubs.ts";
import { LIVE_ROUTE, serveLive } from "./live/serve.ts";
import { addLookups } from "./lookups/serve.ts";
import { describeCheckpoint, type Health, healthOf } from "./monitoring/health.ts";
import { askLocalHost } from "./monitoring/machine.ts";
import { serveMetrics, servePage, serveStatus } from "./monitoring/serve.ts";
import { serveRpc } from "./rpc/serve.ts";
import { METHODS, SERVICES } from "./rpc/table.ts";

const PLAIN_CALL = /^https?:\/\/[^/]+(\/[\w.]+\/\w+)$/;

/** A gateway with a memory of its own, as each isolate has. */
export function createGateway(fetch: Fetch, limits = LIMITS): Hono<App> {
  const transit = new MemoryBudget([TRANSIT], waitUntil);
  // An isolate can outlive a change of its variables or bindings, and then has requests of both for a while. Those
  // that read different buckets must not share a checkpoint, or anything that was read by it.
  let configured: { env: Env; settings: Settings } | undefined;
  const memories = new WeakMap<R2Bucket, IsolateMemory>();

  function scopeOf(request: Request, env: Env): Scope {
    if (configured?.env !== env) configured = { env, settings: readSettings(env) };
    const { settings } = configured;
    let memory = memories.get(env.BUCKET);
    if (!memory) {
      // `ridgeline serve` has one isolate, and with a lifetime of 0 every request is to read R2.
      const isAlone = env.MACHINE !== undefined || settings.checkpointTtl === 0;
      const dataCentre = isAlone ? undefined : new DataCentreCache(limits.cacheMs, waitUntil, cacheFailed);
      memory = new IsolateMemory(settings.checkpointTtl, waitUntil, dataCentre);
      memories.set(env.BUCKET, memory);
    }
    const reader = new Reader(env, memory, settings.genesis, callerOf(request), request);
    const meter = env.RATE_LIMITER && new Meter(env.RATE_LIMITER, reader);
    return { settings, reader, fetch, limits, transit, meter };
  }

  const app = new Hono<App>();

  // The calls come first and skip the middleware: they are nearly all the traffic, and refuse in their own protocols.
  for (const prefix of ["", "/v1/:genesis"]) {
    for (const service of SERVICES) {
      app.on(["POST", "GET"], `${prefix}/${service}/:method`, (c) => {
        const { method, genesis }: { method?: string; genesis?: string } = c.req.param();
        return serveRpc(c.req.raw, { path: `/${service}/${method}`, genesis }, c.env, scopeOf, limits);
      });
    }
  }
  app.options("*", (c) => afterBody(c.req.raw, preflight(c.req.raw), limits.discardMs));

  // Open to all, for load balancers and monitors.
  app.get("/healthz", async (c) => {
    let health: Health;
    let headers: Record<string, string> = UNCACHED;
    try {
      const { reader, settings } = scopeOf(c.req.raw, c.env);
      const checkpoint = await readCheckpoint(reader);
      health = healthOf(checkpoint, settings.genesis, await askLocalHost(c.env, checkpoint?.report));
      headers = { ...UNCACHED, [SOURCE_HEADER]: sourceOf(reader) };
    } catch (error) {
      const kind = error instanceof SettingsError ? "settings" : "storage";
      const fault = (await askLocalHost(c.env))?.fault ?? { kind, message: refusalOf(error).message };
      health = { ok: false, cause: fault.message, fault };
    }
    return Response.json(health, { status: health.ok ? 200 : 503, headers });
  });
  app.get("/", servePage);

  const censuses = new CensusCache(waitUntil);
  const hubs = new HubChooser(censuses);
  // It admits callers itself, since a browser's token comes in another header.
  app.get(LIVE_ROUTE, (c) => serveLive(c.req.raw, c.env, scopeOf(c.req.raw, c.env), hubs));

  app.use(async (c, next) => {
    const scope = scopeOf(c.req.raw, c.env);
    if (isGuarded(c.env, scope.settings)) await admit(c.req.raw, c.env, scope.settings);
    c.set("scope", scope);
    try {
      await next();
    } finally {
      endReads(scope);
    }
  });

  app.get("/v1/checkpoint", async (c) => {
    const { reader } = c.var.scope;
    const checkpoint = describeCheckpoint(await readView(reader));
    return Response.json(checkpoint, { headers: { ...UNCACHED, [SOURCE_HEADER]: sourceOf(reader) } });
  });

  app.get("/status.json", serveStatus);
  app.get("/metrics", (c) => serveMetrics(c, censuses));
  app.get(DOWNLOAD_ROUTE, serveDownload);
  addLookups(app);

  const refuse = (request: Request, refusal: Refusal) =>
    afterBody(request, jsonRefusal(refusal, corsFor(request)), limits.discardMs);
  // Keep these words: by them `client.getTransaction` tells a gateway without its route from a miss.
  app.notFound((c) => refuse(c.req.raw, new Refusal("not_found", "the gateway has no such route")));
  app.onError((error, c) => refuse(c.req.raw, refusalOf(error)));

  // A wallet's call skips the router too, which is a twentieth of the cost of a poll.
  const route = app.fetch;
  app.fetch = (request, env, context) => {
    const path = request.method === "POST" ? PLAIN_CALL.exec(request.url)?.[1] : undefined;
    return path && METHODS.has(path)
      ? serveRpc(request, { path }, env as Env, scopeOf, limits)
      : route(request, env, context);
  };
  return app;
}
