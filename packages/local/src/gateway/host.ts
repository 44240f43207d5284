// The process that launch.ts forks. It lives exactly as long as its channel to the parent.
import { spawn } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { Miniflare } from "miniflare";
import { checkFree, LOOPBACK, reasonOf, UserError } from "#system";
import { applyMigrations } from "./migrations.ts";
import { describeWorker, type WorkerSetup } from "./worker.ts";

export interface HostOptions extends WorkerSetup {
  inspectorPort: number | undefined;
  data: string | undefined;
}

export type HostEvent =
  | { type: "ready"; url: string }
  | { type: "log"; level: string; line: string }
  | { type: "failed"; message: string; expected: boolean };

const CRON_INTERVAL_MS = 60_000;
/** Time enough for the host of a killed command to let go. */
const LOCK_WAIT_MS = 2000;
const SQLITE_BUSY = 5;

let miniflare: Miniflare | undefined;
let lock: DatabaseSync | undefined;

// Should this process be killed outright, the shell sees its input close and ends the group, workerd included.
if (process.platform !== "win32") {
  spawn("/bin/sh", ["-c", `read _; kill -s KILL -- -${process.pid}`], { stdio: ["pipe", "ignore", "ignore"] });
}
process.once("disconnect", stop);
if (!process.connected) await stop();
process.once("message", (options: HostOptions) =>
  start(options).then(
    (url) => send({ type: "ready", url }),
    (error) => send({ type: "failed", message: reasonOf(error), expected: error instanceof UserError }),
  ),
);

async function start(options: HostOptions): Promise<string> {
  if (options.data) lock = lockFolder(options.data);
  await checkFree(options);
  const runtime = new Miniflare({
    host: LOOPBACK,
    port: 0,
    inspectorPort: options.inspectorPort,
    // Otherwise miniflare fetches a sample `request.cf` from Cloudflare.
    cf: false,
    enableDevRegistry: false,
    resourcePersistencePath: options.data,
    unsafeTriggerHandlers: true,
    unsafeHandleRuntimeRestart: () => fireCron(runtime),
    handleStructuredLogs: ({ level, message }) => send({ type: "log", level, line: message }),
    workers: [describeWorker(options)],
  });
  miniflare = runtime;
  await applyMigrations(await runtime.getD1Database("DB"));
  await fireCron(runtime);
  setInterval(() => fireCron(runtime), CRON_INTERVAL_MS);
  return (await runtime.unsafeGetDirectURL()).origin;
}

async function stop(): Promise<void> {
  await miniflare?.dispose().catch(() => {});
  lock?.close();
  process.exit();
}

function send(event: HostEvent): void {
  // The callback takes the error of a channel that has just closed.
  process.send?.(event, undefined, undefined, () => {});
}

/** Stands in for the cron trigger, which miniflare does not fire. A failure is left to the next firing. */
async function fireCron(runtime: Miniflare): Promise<void> {
  try {
    const response = await runtime.dispatchFetch("http://localhost/cdn-cgi/local/scheduled");
    const outcome = await response.text();
    if (!response.ok) throw new Error(outcome);
  } catch (error) {
    send({ type: "log", level: "error", line: `Could not wake the follower: ${reasonOf(error)}.` });
  }
}

/** SQLite's file lock is the one that Node offers, and the system drops it when its holder dies. */
function lockFolder(folder: string): DatabaseSync {
  try {
    mkdirSync(folder, { recursive: true });
    const file = new DatabaseSync(join(folder, "lock"), { timeout: LOCK_WAIT_MS });
    file.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
    return file;
  } catch (error) {
    const busy = error instanceof Error && "errcode" in error && error.errcode === SQLITE_BUSY;
    throw new UserError(`Cannot use the data folder ${folder}: ${busy ? "another gateway has it" : reasonOf(error)}.`);
  }
}
