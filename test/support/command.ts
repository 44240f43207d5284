import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished, vi } from "vitest";

const BIN = fileURLToPath(new URL("../../packages/cli/src/bin.ts", import.meta.url));

export interface Outcome {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Running {
  child: ChildProcess;
  finished: Promise<Outcome>;
  /** The first match in either output, once there is one. */
  printed(pattern: RegExp): Promise<string>;
}

/** Starts the real command, under `wrapper` if one is given, and kills it when the test ends. */
export function start(args: string[], env: Record<string, string> = {}, wrapper: string[] = []): Running {
  const [program, ...rest] = [...wrapper, process.execPath, BIN, ...args];
  const child = spawn(program, rest, { env: { ...process.env, ...env } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  }
  const finished = once(child, "close").then(([code]) => ({ code, ...output }));
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await finished;
  });
  const find = (pattern: RegExp) => {
    const match = pattern.exec(output.stdout + output.stderr);
    if (!match) throw new Error(`${pattern} is not in:\n${output.stdout}${output.stderr}`);
    return match[0];
  };
  return { child, finished, printed: (pattern) => vi.waitFor(() => find(pattern), { timeout: 60_000 }) };
}

export function ridgeline(args: string[], env?: Record<string, string>): Promise<Outcome> {
  return start(args, env).finished;
}

export function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "ridgeline-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function closeAfterTest<T extends { close(): Promise<void> }>(resource: T): T {
  onTestFinished(() => resource.close());
  return resource;
}
