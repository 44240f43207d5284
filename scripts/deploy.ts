// `npm run deploy -- ENV`: checks, provisions, migrates and deploys, in that order. Each step can be repeated, so after
// a failure the remedy is to run it all again.
import { spawnSync } from "node:child_process";
import { parseArgs } from "node:util";
import { unstable_readConfig as readConfig, experimental_readRawConfig as readRawConfig } from "wrangler";
import { readSettings, SettingsError } from "#shared";
import { reasonOf, UserError } from "#system";

const USAGE = "Usage: npm run deploy -- ENV [--dry-run] [--trust-first-genesis] [--config FILE]";
const SECRETS = ["UPSTREAM_TOKEN", "ACCESS_TOKENS"];
/** The API's code for a bucket that this account already has. */
const BUCKET_EXISTS = "[code: 10004]";

interface Target {
  database: string;
  databaseId: string | undefined;
  bucket: string;
}

export function deploy(argv: string[]): void {
  const { env, config, isDryRun, mayLackGenesis } = readArguments(argv);
  const { database, databaseId, bucket } = readTarget(config, env, mayLackGenesis);
  const scope = ["--env", env, "--config", config];

  // A Worker that does not build is found out before anything changes.
  run(["deploy", "--dry-run", ...scope]);
  if (isDryRun) {
    console.log(
      `Dry run: nothing was changed. A real one creates the database ${database} and the bucket ${bucket} if they ` +
        "are missing, applies the migrations, and deploys.",
    );
    return;
  }

  const databases: { name: string; uuid: string }[] = JSON.parse(ask(["d1", "list", "--json", ...scope]));
  const existing = databases.find(({ name }) => name === database);
  // Wrangler prefers the ID, so after a change of name the old database would stay in use.
  if (databaseId && databaseId !== existing?.uuid) {
    throw new UserError(`The database_id of ${env} is not that of a database named ${database}: remove it.`);
  }
  if (!existing) run(["d1", "create", database, ...scope]);
  ask(["r2", "bucket", "create", bucket, ...scope], BUCKET_EXISTS);

  // Before the code that needs them. Without --force, a "no" at the prompt would count as success.
  run(["d1", "migrations", "apply", database, "--remote", "--force", ...scope]);
  run(["deploy", ...scope]);
  console.log("Deployed. The cron trigger wakes the follower, which the first time can take 15 minutes: see /healthz.");
}

function readArguments(args: string[]) {
  const options = {
    "dry-run": { type: "boolean" },
    "trust-first-genesis": { type: "boolean" },
    config: { type: "string", default: "wrangler.toml" },
  } as const;
  try {
    const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
    if (positionals.length !== 1) throw new Error("Name one environment.");
    // A flag that comes before the `--` goes to npm, which passes it on like this.
    const isDryRun = values["dry-run"] || process.env.npm_config_dry_run === "true";
    return { env: positionals[0], config: values.config, isDryRun, mayLackGenesis: values["trust-first-genesis"] };
  } catch (error) {
    throw new UserError(`${reasonOf(error)}\n${USAGE}`);
  }
}

function readTarget(config: string, env: string, mayLackGenesis = false): Target {
  const environments = Object.keys(readRawConfig({ config }).rawConfig.env ?? {});
  if (!environments.includes(env)) {
    throw new UserError(`${config} has no environment ${JSON.stringify(env)}, only ${environments.join(", ")}.`);
  }
  const { vars, d1_databases, r2_buckets } = readConfig({ config, env });
  const secret = SECRETS.find((name) => name in vars);
  if (secret) throw new UserError(`${secret} is a secret: take it out of ${config}, and use \`wrangler secret put\`.`);
  if (!readSettings(vars).genesis && !mayLackGenesis) {
    throw new UserError(
      `Set GENESIS under [env.${env}.vars] in ${config} to the network's genesis commitment. ` +
        "With --trust-first-genesis the gateway instead follows whichever chain its upstream shows first.",
    );
  }
  const database = d1_databases.find(({ binding }) => binding === "DB");
  const bucket = r2_buckets.find(({ binding }) => binding === "BUCKET")?.bucket_name;
  if (!database?.database_name || !bucket) {
    throw new UserError(`The environment ${env} needs a database_name for DB and a bucket_name for BUCKET.`);
  }
  return { database: database.database_name, databaseId: database.database_id, bucket };
}

/** Runs wrangler on the operator's terminal. */
function run(args: string[]): void {
  if (wrangler(args, "inherit").status !== 0) throw failed(args);
}

/** Runs wrangler for its output. A failure passes if its text has `harmless` in it. */
function ask(args: string[], harmless?: string): string {
  const { status, stdout, stderr } = wrangler(args, "pipe");
  if (status === 0 || (harmless && stderr.includes(harmless))) return stdout;
  console.error(stdout + stderr);
  throw failed(args);
}

function wrangler(args: string[], stdio: "inherit" | "pipe") {
  console.log(`\n$ wrangler ${args.join(" ")}`);
  // On Windows, npm's commands are batch files.
  const result = spawnSync("wrangler", args, { stdio, encoding: "utf8", shell: process.platform === "win32" });
  if (result.error) throw new UserError(`Cannot run wrangler: ${reasonOf(result.error)}.`);
  return result;
}

const failed = (args: string[]) =>
  new UserError(`Stopped, because \`wrangler ${args.join(" ")}\` failed. It is safe to run the deploy again.`);

if (import.meta.main) {
  try {
    deploy(process.argv.slice(2));
  } catch (error) {
    console.error(error instanceof SettingsError ? `Cannot deploy, because ${error.message}.` : reasonOf(error));
    process.exitCode = 1;
  }
}
