import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

const KEPT_CHARACTERS = 4000;

/** A Node program that is killed and started again with the same arguments. It must print "is serving" when it is. */
export class Service {
  readonly #args: string[];
  readonly #killChild = () => this.#child?.kill("SIGKILL");
  #child: ChildProcess | undefined;
  #output = "";
  kills = 0;

  constructor(script: string, args: (string | number)[]) {
    this.#args = [script, ...args.map(String)];
    process.once("exit", this.#killChild);
  }

  async start(): Promise<void> {
    const child = spawn(process.execPath, this.#args, { stdio: ["ignore", "pipe", "pipe"] });
    this.#child = child;
    this.#output = "";
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (text) => {
        this.#output = `${this.#output}${text}`.slice(-KEPT_CHARACTERS);
      });
    }
    while (!this.#output.includes("is serving")) {
      this.checkRunning();
      await sleep(100);
    }
  }

  checkRunning(): void {
    const end = this.#child?.exitCode ?? this.#child?.signalCode ?? undefined;
    if (end !== undefined) throw new Error(`${this.#args[0]} stopped by itself (${end}):\n${this.#output}`);
  }

  /** The workerd below this program, if there is one. */
  async workerd(): Promise<{ pid: number; megabytes: number } | undefined> {
    const { stdout } = await promisify(execFile)("ps", ["-A", "-o", "pid=,ppid=,rss=,comm="]);
    const rows = stdout
      .trim()
      .split("\n")
      .map((line) => line.trim().split(/\s+/));
    const family = new Set([String(this.#child?.pid)]);
    for (const parent of family) for (const [pid, ppid] of rows) if (ppid === parent) family.add(pid);
    const found = rows.find((row) => family.has(row[0]) && row.at(-1)?.endsWith("workerd"));
    return found && { pid: Number(found[0]), megabytes: Number(found[2]) / 1024 };
  }

  /** `kill -9`, of workerd too, so that nothing gets a moment to finish a write. */
  async kill(): Promise<void> {
    this.checkRunning();
    const workerd = await this.workerd();
    const closed = this.close();
    if (workerd) process.kill(workerd.pid, "SIGKILL");
    await closed;
    this.kills++;
  }

  async close(): Promise<void> {
    const child = this.#child;
    const isRunning = this.#killChild();
    this.#child = undefined;
    if (child && isRunning) await once(child, "close");
  }
}
