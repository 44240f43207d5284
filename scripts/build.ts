// Builds dist/ as a mirror of packages/, file for file, so that a bundler takes only what its user imports.
import { execSync } from "node:child_process";
import { chmodSync, cpSync, globSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { bundleWorker } from "../packages/cli/src/gateway/bundle.ts";

const built = (source: string) => source.replace(/\bpackages(?=[/\\])/, "dist");

rmSync("dist", { recursive: true, force: true });
execSync("tsc -p tsconfig.build.json", { stdio: "inherit" });
chmodSync("dist/cli/src/bin.js", 0o755);
for (const asset of globSync(["packages/*/src/**/*.wasm", "packages/cli/chains/*"])) cpSync(asset, built(asset));

// `#` imports are looked up in the nearest package.json, so this one sends built files to built files.
const { imports } = JSON.parse(readFileSync("package.json", "utf8"));
const toBuilt = (_key: string, value: unknown) =>
  typeof value === "string" ? value.replace(/^\.\/packages\/(.*)\.ts$/, "./$1.js") : value;
writeFileSync("dist/package.json", JSON.stringify({ type: "module", sideEffects: false, imports }, toBuilt, 2));

mkdirSync("dist/worker");
for (const [name, bytes] of await bundleWorker()) writeFileSync(`dist/worker/${name}`, bytes);
