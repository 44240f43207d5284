import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type Browser, chromium } from "playwright-core";

const NAMES = ["chromium", "chromium-browser", "google-chrome"];

const onPath = (process.env.PATH ?? "").split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)));
const executablePath = process.env.CHROMIUM ?? onPath.find((path) => existsSync(path));

/** The tests that need a browser are then skipped. CI installs one. */
export const NO_BROWSER = !executablePath;

/** Starts the browser that `CHROMIUM` names, or else the one on the PATH, headless. The caller closes it. */
export function launchBrowser(): Promise<Browser> {
  if (!executablePath) throw new Error("Browser tests need Chromium: put it on the PATH, or set CHROMIUM to its path.");
  // Playwright's own flags already turn off background networking.
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}
