// The order of `npm run deploy`, against a wrangler that only takes notes. Nothing here reaches Cloudflare.
import { copyFileSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { unstable_readConfig as readConfig } from "wrangler";
import { deploy } from "#scripts/deploy.ts";

const SHIPPED = readFileSync("wrangler.toml", "utf8");
const GENESIS = `GENESIS = "0x${"ab".repeat(32)}"`;
const HOME = "ridgeline-testnet";
const poolOf = (size: number) => Array.from({ length: size }, (_, i) => (i === 0 ? HOME : `${HOME}-pool-${i}`));

/** The calls that take a pool from `from` databases to `to`. */
const stepsOf = (from: number, to: number, placed = "") => [
  "deploy --dry-run",
  "d1 list --json",
  ...poolOf(to)
    .slice(from)
    .map((name) => `d1 create ${name}${placed}`),
  `r2 bucket create ${HOME}${placed}`,
  ...poolOf(to).map((name) => `d1 migrations apply ${name} --remote --force`),
  "deploy",
];
const FIRST = stepsOf(0, 8);

let account: string;

beforeEach(() => {
  account = mkdtempSync(join(tmpdir(), "ridgeline-deploy-"));
  copyFileSync(new URL("fake-wrangler.sh", import.meta.url), join(account, "wrangler"));
  writeFileSync(join(account, "databases"), "");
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
  const scope = new RegExp(` --env ${args[0]} --config ${account}/wrangler\\S+$`);
  expect(calls.filter((call) => !scope.test(call))).toEqual([]);
  expect(readdirSync(account).filter((name) => name.includes("pool"))).toEqual([]);
  return { calls: calls.map((call) => call.replace(scope, "")), error };
}

/** The databases of the last deploy, as wrangler itself reads its configuration. */
function bound(): string[] {
  const { d1_databases } = readConfig({ config: join(account, "deployed.json"), env: "testnet" });
  expect(d1_databases.map(({ binding }) => binding)).toEqual(d1_databases.map((_, i) => (i ? `DB_${i}` : "DB")));
  return d1_databases.map(({ database_name }) => String(database_name));
}

it("builds, provisions, migrates and only then deploys; and each time adds spares, unless told otherwise", () => {
  expect(attempt(["testnet"])).toEqual({ calls: FIRST });
  expect(bound()).toEqual(poolOf(8));
  expect(attempt(["testnet"])).toEqual({ calls: stepsOf(8, 16) });
  expect(attempt(["testnet", "--add-databases", "0"])).toEqual({ calls: stepsOf(16, 16) });
  expect(attempt(["testnet", "--add-databases", "3"])).toEqual({ calls: stepsOf(16, 19) });
  expect(bound()).toEqual(poolOf(19));
});

it("puts a pool beside the one database of an earlier release", () => {
  writeFileSync(join(account, "databases"), `${HOME}\n`);
  expect(attempt(["testnet"])).toEqual({ calls: stepsOf(1, 8) });
  expect(bound()).toEqual(poolOf(8));
});

it("creates the databases and the bucket where LOCATION says", () => {
  const edit = (text: string) => text.replaceAll('LOCATION = ""', 'LOCATION = "WEUR"');
  expect(attempt(["testnet"], GENESIS, edit)).toEqual({ calls: stepsOf(0, 8, " --location weur") });
});

it.each([0, 1, 4, 10, 13, 19].map((step) => [FIRST[step], step] as const))(
  "stops if `%s` fails, and can be run again",
  (call, step) => {
    vi.stubEnv("FAIL_AT", `${call} --env`);
    const error = expect.stringContaining(`wrangler ${call} --env testnet`);
    expect(attempt(["testnet"])).toEqual({ calls: FIRST.slice(0, step + 1), error });
    vi.stubEnv("FAIL_AT", "");
    expect(attempt(["testnet"])).toEqual({ calls: step < 10 ? stepsOf(Math.max(0, step - 2), 8) : stepsOf(8, 16) });
  },
);

it("refuses a note transport that a Worker cannot fetch", () => {
  const edit = (text: string) => text.replace("https://transport.miden.io", "http://localhost:57292");
  expect(attempt(["testnet"], GENESIS, edit)).toEqual({
    calls: [],
    error: expect.stringMatching(/NOTE_TRANSPORT is .*DNS/),
  });
});

it.each(["http://192.0.2.1:57291", "https://[2001:db8::1]", "http://3221225985", "http://localhost:57291"])(
  "refuses the upstream %s before it calls wrangler",
  (url) => {
    const edit = (text: string) => text.replace("https://rpc.testnet.miden.io", `$&,${url}`);
    expect(attempt(["testnet"], GENESIS, edit)).toEqual({
      calls: [],
      error: expect.stringMatching(/Item 2 .*DNS name/),
    });
  },
);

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
  expect(attempt(["testnet"], GENESIS, withId(`id-${HOME}`)).error).toBeUndefined();
});
