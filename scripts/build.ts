// Builds dist/ as a mirror of packages/, file for file, so that a bundler takes only what its user imports.
import { execSync } from "node:child_process";
import { chmodSync, cpSync, globSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { bundleWorker } from "../packages/cli/src/gateway/bundle.ts";

const built = (source: string) => source.replace(/\bpackages(?=[/\\])/, "dist");

rmSync("dist", { recursive: true, force: true });
execSync("tsc -p tsconfig.build.json", { stdio: "inherit" });
chmodSync("dist/cli/src/bin.js", 0o755);
for (const asset of globSync(["packages/*/src/**/*.wasm", "packages/cli/chains/*"])) cpSync(asset, built(asset));

// The manifest maps `#name` to a source file, which is not packed, and `#dist/name` to its built twin.
for (const path of globSync("dist/**/*.{js,d.ts}")) {
  writeFileSync(path, readFileSync(path, "utf8").replaceAll(' from "#', ' from "#dist/'));
}

mkdirSync("dist/worker");
for (const [name, bytes] of await bundleWorker()) writeFileSync(`dist/worker/${name}`, bytes);
