// Runs every `generate:*` script. With --check, fails if that changed any file.
import { execSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";

function fingerprints(): Map<string, string> {
  const listing = execSync("git ls-files -z --cached --others --exclude-standard", { encoding: "utf8" });
  const paths = listing.split("\0").filter((path) => existsSync(path));
  return new Map(paths.map((path) => [path, createHash("sha256").update(readFileSync(path)).digest("hex")]));
}

const before = process.argv.includes("--check") ? fingerprints() : undefined;
for (const name of Object.keys(JSON.parse(readFileSync("package.json", "utf8")).scripts)) {
  if (name.startsWith("generate:")) execSync(`npm run -s ${name}`, { stdio: "inherit" });
}
if (before) {
  const after = fingerprints();
  const stale = [...new Set([...before.keys(), ...after.keys()])].filter(
    (path) => before.get(path) !== after.get(path),
  );
  if (stale.length > 0) {
    console.error(`These generated files were out of date; commit them as they are now:\n${stale.join("\n")}`);
    process.exitCode = 1;
  }
}
