// `npm run dev`: `wrangler dev`, with what it lacks: an upstream, the migrations, and the cron trigger.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { integerIn, readNodeUrl } from "#cli";
import { BUNDLED_CHAIN, Replay, readChain, serveReplay } from "#local/replay";
import { checkFree, fetch, LOOPBACK, reasonOf, whenLauncherEnds } from "#system";

const CRON_INTERVAL_MS = 60_000;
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
  return wrangler("dev", "--ip", LOOPBACK, "--port", String(port), "--var", `UPSTREAMS:${upstream}`, ...local);
}

try {
  process.exit(await dev());
} catch (error) {
  console.error(reasonOf(error));
  process.exit(1);
}
