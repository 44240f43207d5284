import { type Browser, chromium } from "playwright-core";
import { BROWSER_PATH, WHY_NO_BROWSER } from "./find-browser.ts";

export { NO_BROWSER } from "./find-browser.ts";

/** Starts Chromium, headless. The caller closes it. */
export function launchBrowser(): Promise<Browser> {
  if (!BROWSER_PATH) throw new Error(`This test needs a browser, but ${WHY_NO_BROWSER}.`);
  // Playwright's own flags already turn off background networking.
  return chromium.launch({ executablePath: BROWSER_PATH, args: ["--disable-gpu", "--disable-quic"] });
}
