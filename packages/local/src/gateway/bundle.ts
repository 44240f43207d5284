import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { PACKAGE_ROOT } from "#system";

/** The Worker's modules by file name: `index.js` and the WebAssembly that it imports. */
export type WorkerModules = Map<string, Uint8Array>;

/** Bundles the Worker from its sources, resolving imports as wrangler does. It needs a checkout. */
export async function bundleWorker(entry = "workers/index.ts"): Promise<WorkerModules> {
  const { build } = await import("esbuild");
  const { outputFiles } = await build({
    absWorkingDir: fileURLToPath(PACKAGE_ROOT),
    entryPoints: { index: entry },
    outdir: "worker",
    write: false,
    bundle: true,
    format: "esm",
    target: "es2024",
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*"],
    loader: { ".wasm": "copy", ".html": "text", ".txt": "text" },
    logLevel: "silent",
  });
  return new Map(outputFiles.map((file) => [basename(file.path), file.contents]));
}
