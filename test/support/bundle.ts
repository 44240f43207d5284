import { basename } from "node:path";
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

/** A file named worker.ts and its WebAssembly, as Miniflare takes them. */
export async function workerManifest(entry: URL) {
  const files = await bundle(entry, { conditions: ["workerd"], loader: { ".wasm": "copy" } });
  const modules = files.map(({ path, contents, text }) => [
    basename(path),
    path.endsWith(".wasm") ? { type: "wasm", contents } : { type: "esm", contents: text },
  ]);
  return { mainModule: "worker.js", modules: Object.fromEntries(modules) };
}
