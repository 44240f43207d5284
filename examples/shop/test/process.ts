// The shop as a process of its own, which is killed when the test ends.
import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TestChain } from "ridgeline/testing";
import { onTestFinished, vi } from "vitest";

export const eventually = <T>(check: () => T | Promise<T>) => vi.waitFor(check, { timeout: 30_000 });

/** A new account and an empty folder, for a shop that takes EUR. */
export async function newSettings(chain: TestChain, eur: string) {
  const folder = mkdtempSync(join(tmpdir(), "shop-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return {
    ...{ SHOP_GATEWAY: chain.url, SHOP_GENESIS: chain.genesis, SHOP_ACCOUNT: await chain.createAccount() },
    ...{ SHOP_FAUCET: eur, SHOP_SYMBOL: "EUR", SHOP_DECIMALS: "2", SHOP_DATA: folder, PORT: "0" },
  };
}

export function startShop(script: string, settings: Record<string, string>) {
  const child = fork(new URL(script, import.meta.url), { env: { ...process.env, ...settings }, silent: true });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream?.on("data", (text) => (output += text));
  const closed = once(child, "close");
  const kill = () => {
    child.kill("SIGKILL");
    return closed;
  };
  onTestFinished(async () => void (await kill()));
  const printed = (pattern: RegExp) =>
    eventually(() => {
      const match = pattern.exec(output);
      if (!match) throw new Error(`${pattern} is not in:\n${output}`);
      return match[1];
    });
  return { closed, kill, printed, url: () => printed(/The shop is at (\S+)/) };
}
