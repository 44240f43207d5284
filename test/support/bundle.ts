import { fileURLToPath } from "node:url";
import { type BuildOptions, build } from "esbuild";

/** Bundles as an application would: for a browser unless stated, where any import of a Node module is an error. */
export async function bundle(entry: URL, options: BuildOptions = {}) {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(entry)],
    outdir: "out",
    bundle: true,
    format: "esm",
    target: "es2024",
    conditions: ["ridgeline-source"],
    logLevel: "silent",
    ...options,
    write: false,
  });
  return outputFiles;
}
