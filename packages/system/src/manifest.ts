import { readFileSync } from "node:fs";

/** The package's folder. Built files lie as deep below it as their sources do. */
export const PACKAGE_ROOT = new URL("../../../", import.meta.url);

export function readManifest(): { version: string; description: string } {
  return JSON.parse(readFileSync(new URL("package.json", PACKAGE_ROOT), "utf8"));
}
