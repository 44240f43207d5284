// The order of `npm run deploy`, against a wrangler that only takes notes. Nothing here reaches Cloudflare.
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { deploy } from "#scripts/deploy.ts";

const SHIPPED = readFileSync("wrangler.toml", "utf8");
const GENESIS = `GENESIS = "0x${"ab".repeat(32)}"`;
const FIRST = [
  "deploy --dry-run",
  "d1 list --json",
  "d1 create ridgeline-testnet",
  "r2 bucket create ridgeline-testnet",
  "d1 migrations apply ridgeline-testnet --remote --force",
  "deploy",
];

let account: string;

beforeEach(() => {
  account = mkdtempSync(join(tmpdir(), "ridgeline-deploy-"));
  copyFileSync(new URL("fake-wrangler.sh", import.meta.url), join(account, "wrangler"));
  // The real one is not on this PATH at all.
  vi.stubEnv("PATH", [account, "/usr/bin", "/bin"].join(delimiter));
});
afterEach(() => {
  vi.unstubAllEnvs();
  rmSync(account, { recursive: true });
});

/** Deploys the shipped configuration, with `vars` in place of the empty GENESIS. */
function attempt(args: string[], vars = GENESIS, edit = (text: string) => text) {
  const config = join(account, "wrangler.toml");
  writeFileSync(config, edit(SHIPPED.replaceAll(/^GENESIS = .*/gm, vars)));
  writeFileSync(join(account, "calls"), "");
  let error: string | undefined;
  try {
    deploy([...args, "--config", config]);
  } catch (thrown) {
    error = String(thrown);
  }
  const calls = readFileSync(join(account, "calls"), "utf8").split("\n").filter(Boolean);
  const scope = ` --env ${args[0]} --config ${config}`;
  expect(calls.filter((call) => !call.endsWith(scope))).toEqual([]);
  return { calls: calls.map((call) => call.replace(scope, "")), error };
}

it("builds, provisions, migrates and only then deploys; and again, with what exists", () => {
  expect(attempt(["testnet"])).toEqual({ calls: FIRST });
  expect(attempt(["testnet"])).toEqual({ calls: FIRST.toSpliced(2, 1) });
});

it.each(FIRST.map((call, step) => [call, step] as const))("stops if `%s` fails, and can be run again", (call, step) => {
  vi.stubEnv("FAIL_AT", `${call} --env`);
  const error = expect.stringContaining(`wrangler ${call} --env testnet`);
  expect(attempt(["testnet"])).toEqual({ calls: FIRST.slice(0, step + 1), error });
  vi.stubEnv("FAIL_AT", "");
  expect(attempt(["testnet"])).toEqual({ calls: step > 2 ? FIRST.toSpliced(2, 1) : FIRST });
});

it("only builds in a dry run, also when npm has taken the flag for its own", () => {
  expect(attempt(["mainnet", "--dry-run"])).toEqual({ calls: ["deploy --dry-run"] });
  vi.stubEnv("npm_config_dry_run", "true");
  expect(attempt(["mainnet"])).toEqual({ calls: ["deploy --dry-run"] });
});

it("goes without a GENESIS only when told to", () => {
  expect(attempt(["testnet"], "")).toEqual({ calls: [], error: expect.stringContaining("Set GENESIS under") });
  expect(attempt(["testnet", "--trust-first-genesis"], "")).toEqual({ calls: FIRST });
});

it.each([
  [[], GENESIS, "Name one environment"],
  [["tesnet"], GENESIS, 'no environment "tesnet", only testnet, mainnet'],
  [["testnet", "--dryrun"], GENESIS, "Unknown option '--dryrun'"],
  [["testnet"], 'GENESIS = "0x12"', "the setting GENESIS must be"],
  [["testnet"], `${GENESIS}\nRETRY_MS = "soon"`, "the setting RETRY_MS must be"],
  [["testnet"], `${GENESIS}\nACCESS_TOKENS = "hush"`, "ACCESS_TOKENS is a secret"],
])("refuses %j with %j before it calls wrangler", (args, vars, message) => {
  expect(attempt(args, vars)).toEqual({ calls: [], error: expect.stringContaining(message) });
});

it("refuses a database_id that is left over from another name", () => {
  const withId = (id: string) => (text: string) =>
    text.replace('database_name = "ridgeline-testnet"', `$&, database_id = "${id}"`);
  const refusal = { calls: FIRST.slice(0, 2), error: expect.stringContaining("database_id") };
  expect(attempt(["testnet"], GENESIS, withId("0"))).toEqual(refusal);
  attempt(["testnet"]);
  expect(attempt(["testnet"], GENESIS, withId("0"))).toEqual(refusal);
  expect(attempt(["testnet"], GENESIS, withId("1")).error).toBeUndefined();
});
