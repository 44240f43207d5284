// `npm run dev`: `wrangler dev`, with what it lacks: an upstream, a pool of databases, the migrations, and the cron trigger.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { unstable_readConfig as readConfig } from "wrangler";
import { integerIn, readNodeUrl } from "#cli";
import { BUNDLED_CHAIN, Replay, readChain, serveReplay } from "#local/replay";
import { checkFree, fetch, LOOPBACK, reasonOf, whenLauncherEnds } from "#system";
import { poolOf, writeConfigWith } from "./pool.ts";

const CRON_INTERVAL_MS = 60_000;
const POOL_SIZE = 32;
const STARTUP_POLL_MS = 500;

const stopping = new AbortController();
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => stopping.abort());
whenLauncherEnds(() => stopping.abort());

async function wrangler(...args: string[]): Promise<number> {
  const child = spawn("wrangler", args, {
    stdio: "inherit",
    // Otherwise it fetches a sample `request.cf` from Cloudflare.
    env: { CLOUDFLARE_CF_FETCH_ENABLED: "false", ...process.env },
    shell: process.platform === "win32",
  });
  stopping.signal.addEventListener("abort", () => child.kill());
  const [code] = await once(child, "exit");
  return code ?? 1;
}

async function fireCron(port: number): Promise<never> {
  for (;;) {
    const response = await fetch(`http://${LOOPBACK}:${port}/cdn-cgi/local/scheduled`).catch(() => {});
    await response?.body?.cancel();
    await sleep(response?.ok ? CRON_INTERVAL_MS : STARTUP_POLL_MS);
  }
}

async function dev(): Promise<number> {
  const { values } = parseArgs({
    options: {
      upstream: { type: "string" },
      port: { type: "string", default: "8787" },
      "database-size": { type: "string" },
      data: { type: "string", default: ".wrangler/state" },
    },
  });
  const port = integerIn(1, 65_535)(values.port, "--port");
  await checkFree({ port });
  const upstream = values.upstream
    ? readNodeUrl(values.upstream, "--upstream")
    : (await serveReplay(new Replay(await readChain(BUNDLED_CHAIN)))).url;

  const local = ["--local", "--persist-to", values.data];
  const migrated = await wrangler("d1", "migrations", "apply", "DB", "--force", ...local);
  if (migrated !== 0 || stopping.signal.aborted) return migrated;
  void fireCron(port);
  const size = values["database-size"];
  const vars = [`UPSTREAMS:${upstream}`, ...(size ? [`DATABASE_SIZE_MB:${size}`] : [])].flatMap((pair) => [
    "--var",
    pair,
  ]);
  // The follower creates a spare's tables when it takes one.
  const config = writeConfigWith(
    poolOf(readConfig({ config: "wrangler.toml" }).d1_databases, POOL_SIZE),
    "wrangler.toml",
  );
  return wrangler("dev", "--config", config.path, "--ip", LOOPBACK, "--port", String(port), ...vars, ...local).finally(
    config.remove,
  );
}

try {
  process.exit(await dev());
} catch (error) {
  console.error(reasonOf(error));
  process.exit(1);
}
