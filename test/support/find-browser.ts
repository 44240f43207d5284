import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import type { Reporter } from "vitest/node";

const NAMES = ["chromium", "chromium-browser", "google-chrome"];

const onPath = (process.env.PATH ?? "").split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)));

/** The browser that `CHROMIUM` names, or else the one on the PATH. */
export const BROWSER_PATH = process.env.CHROMIUM || onPath.find((path) => existsSync(path));

export const WHY_NO_BROWSER = `none of ${NAMES.join(", ")} is on the PATH, and CHROMIUM does not name a browser`;

/** Whether the tests that need a browser are skipped. CI sets `REQUIRE_BROWSER`, and they then fail instead. */
export const NO_BROWSER = !BROWSER_PATH && !process.env.REQUIRE_BROWSER;

/** Adds a last line to a run that skipped tests for want of a browser. */
export const skippedBrowserReporter: Reporter = {
  onTestRunEnd(modules) {
    if (NO_BROWSER && modules.some(({ children }) => !children.allTests("skipped").next().done)) {
      console.warn(`The browser tests were SKIPPED: ${WHY_NO_BROWSER}.`);
    }
  },
};
