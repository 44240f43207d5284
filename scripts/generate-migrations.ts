// Runs drizzle-kit, then adds what its schema language cannot say. Arguments go to `drizzle-kit generate`.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";

/** Narrow rows, kept in their key's order: a range is one scan, and a row is one write instead of two. */
const CLUSTERED = ["notes", "nullifiers", "writes", "public_nullifiers"];

execFileSync("drizzle-kit", ["generate", ...process.argv.slice(2)], { stdio: "inherit" });

const table = new RegExp(`(CREATE TABLE \`(?:__new_)?(?:${CLUSTERED.join("|")})\` \\([^;]*\\n\\));`, "g");
for (const name of readdirSync("migrations").filter((file) => file.endsWith(".sql"))) {
  const path = `migrations/${name}`;
  writeFileSync(path, readFileSync(path, "utf8").replace(table, "$1 WITHOUT ROWID;"));
}
