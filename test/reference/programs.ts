// Miden's own programs, from the folder that MIDEN_BIN names.
import { execFile, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { listen } from "#system";

export type Program =
  "miden-node" | "miden-validator" | "miden-client" | "miden-note-transport" | "chainforge" | "genesis-accounts";

export interface Server {
  pid: number;
  /** Throws, with the end of its output, if the program has stopped. */
  checkRunning(): void;
  close(): Promise<void>;
}

const KEPT_CHARACTERS = 4000;
const GRACE_MS = 10_000;

export function pathOf(program: Program): string {
  const folder = process.env.MIDEN_BIN;
  if (!folder) throw new Error("Set MIDEN_BIN to the folder with Miden's programs: docs/reference.md builds them.");
  const path = resolve(folder, program);
  if (!existsSync(path)) throw new Error(`MIDEN_BIN is ${folder}, which holds no ${program}: see docs/reference.md.`);
  return path;
}

/** The programs take settings from MIDEN_* variables, and one of those could name a public network. */
function environment(): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("MIDEN_"));
  return { ...Object.fromEntries(inherited), NO_COLOR: "1" };
}

/** Runs a program to its end and returns what it printed. With `offline`, it gets no network, which needs Linux. */
export async function run(program: Program, args: string[], { cwd = ".", offline = false } = {}): Promise<string> {
  const [file, ...prefix] = [...(offline ? ["unshare", "-rn"] : []), pathOf(program)];
  const running = promisify(execFile)(file, [...prefix, ...args], { cwd, env: environment(), maxBuffer: 2 ** 26 });
  running.child.stdin?.end();
  const { stdout, stderr } = await running.catch((error) => {
    throw new Error(`${error.message}${error.stdout ?? ""}`);
  });
  return stdout + stderr;
}

export function startServer(program: Program, args: string[], cwd: string): Server {
  const env = { RUST_LOG: "error", ...environment() };
  const child = spawn(pathOf(program), args, { cwd, env, stdio: ["ignore", "pipe", "pipe"] });
  let output = "";
  const keep = (text: unknown) => {
    output = `${output}${text}`.slice(-KEPT_CHARACTERS);
  };
  child.on("error", keep);
  if (child.pid === undefined) throw new Error(`${pathOf(program)} cannot be run`);
  for (const stream of [child.stdout, child.stderr]) stream.on("data", keep);

  const kill = () => child.kill("SIGKILL");
  process.once("exit", kill);
  let running = true;
  const exited = new Promise((done) => child.once("close", done)).then(() => {
    running = false;
    process.off("exit", kill);
  });
  return {
    pid: child.pid,
    checkRunning() {
      if (!running) throw new Error(`${program} stopped (${child.exitCode ?? child.signalCode}):\n${output}`);
    },
    async close() {
      child.kill();
      const timer = setTimeout(kill, GRACE_MS);
      await exited;
      clearTimeout(timer);
    },
  };
}

/** A loopback URL that was free a moment ago, for programs that cannot say which port they were given. */
export async function freeUrl(): Promise<URL> {
  const { url, close } = await listen(createServer(), {});
  await close();
  return new URL(url);
}

export async function temporaryFolder(): Promise<{ path: string; close(): Promise<void> }> {
  const path = await mkdtemp(join(tmpdir(), "ridgeline-reference-"));
  return { path, close: () => rm(path, { recursive: true, force: true }) };
}
