import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { main as asc } from "assemblyscript/asc";

/** Compiles the `assembly` folder of a package. The same compiler version gives the same bytes. */
export async function compileAssembly(baseDir: string, outFile: string, flags: string[] = []): Promise<void> {
  const { error } = await asc(
    [
      "assembly/index.ts",
      ...["--baseDir", baseDir, "--outFile", outFile],
      ...["--runtime", "stub", "--noAssert", "--initialMemory", "1", ...flags],
      ...["--optimizeLevel", "3", "--shrinkLevel", "0"],
    ],
    {
      stderr: process.stderr,
      // A decorator on a function is not TypeScript, so the sources keep theirs in comments, where the linter can parse them.
      readFile(name, folder) {
        const path = resolve(folder, name);
        return existsSync(path) ? readFileSync(path, "utf8").replaceAll("// @inline", "@inline") : null;
      },
    },
  );
  if (error) throw error;
}
