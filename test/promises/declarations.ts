import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

/** The declaration of each export of each entry point, as tsc emits it, without comments. Entries are below packages/. */
export function declarationsOf(entries: readonly string[]): string[][] {
  const out = mkdtempSync(join(tmpdir(), "ridgeline-declarations-"));
  try {
    execFileSync("tsc", ["-p", "tsconfig.build.json", "--outDir", out, "--emitDeclarationOnly", "--removeComments"]);
    return entries.map((entry) => {
      const exported = exportsOf(join(out, entry));
      return [...exported.keys()].sort().flatMap((name) => exported.get(name) ?? []);
    });
  } finally {
    rmSync(out, { recursive: true });
  }
}

/** tsc starts each top-level statement, and nothing else, with a letter in the first column. */
function exportsOf(source: string): Map<string, string[]> {
  const found = new Map<string, string[]>();
  for (const statement of readFileSync(source.replace(/\.[jt]s$/, ".d.ts"), "utf8").split(/\n(?=[a-z])/)) {
    const declared = /^export (?:declare )?(?:abstract )?\w+ (\w+)/.exec(statement)?.[1];
    const [, list, from] = /^export (?:type )?\{([^}]*)\} from "(.*)"/.exec(statement) ?? [];
    if (declared) found.set(declared, [...(found.get(declared) ?? []), statement.trim()]);
    if (!list) continue;
    const inner = exportsOf(join(dirname(source), from));
    for (const item of list.split(",").filter((text) => text.trim())) {
      const [name, alias = name] = item
        .trim()
        .replace(/^type /, "")
        .split(" as ");
      const declaration = inner.get(name);
      if (!declaration) throw new Error(`${from} does not declare ${name}`);
      found.set(alias, alias === name ? declaration : [`// exported as ${alias}`, ...declaration]);
    }
  }
  return found;
}
