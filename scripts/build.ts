// Builds dist/ as a mirror of packages/, file for file, so that a bundler takes only what its user imports.
import { execSync } from "node:child_process";
import { chmodSync, cpSync, globSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { bundleWorker } from "#local/gateway";

const built = (source: string) => source.replace(/\bpackages(?=[/\\])/, "dist");

rmSync("dist", { recursive: true, force: true });
execSync("tsc -p tsconfig.build.json", { stdio: "inherit" });
chmodSync("dist/cli/src/bin.js", 0o755);
for (const asset of globSync(["packages/*/src/**/*.wasm", "packages/local/chains/*"])) cpSync(asset, built(asset));

/** The manifest maps an entry point to a source file, which is not packed, so a built file names the built twin. */
function builtSpecifier(entry: string, importer: string): string {
  // Which file this one means depends on the runtime, so it keeps a name.
  if (entry === "#poseidon2") return "#dist/poseidon2";
  const twin = built(relative(".", fileURLToPath(import.meta.resolve(entry)))).replace(/\.ts$/, ".js");
  return `./${relative(dirname(importer), twin).replaceAll(sep, "/")}`;
}

for (const path of globSync("dist/**/*.{js,d.ts}")) {
  const text = readFileSync(path, "utf8");
  writeFileSync(
    path,
    text.replace(/(?<=from "|import\(")#[^"]+/g, (entry) => builtSpecifier(entry, path)),
  );
}

mkdirSync("dist/worker");
for (const [name, bytes] of await bundleWorker()) writeFileSync(`dist/worker/${name}`, bytes);
