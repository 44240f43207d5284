// What the tests of the status page do to it in Chromium.
import { readFileSync } from "node:fs";
import type { Browser, BrowserContextOptions, Page } from "playwright-core";
import { expect, onTestFinished } from "vitest";

export const MARKUP = "<img src=x onerror=alert(1)>";
export const PHONE = { viewport: { width: 390, height: 720 }, hasTouch: true };
export const LAPTOP = { viewport: { width: 1366, height: 680 } };

/** Opens the page on a clock that the test can wind on. Any error, broken policy or request elsewhere fails the test. */
export async function openPage(browser: Browser, url: string, options: BrowserContextOptions = {}): Promise<Page> {
  const page = await browser.newPage(options);
  const problems: string[] = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("request", (request) => request.url().includes(new URL(url).origin) || problems.push(request.url()));
  page.on(
    "console",
    (line) => /Failed to load resource|WebSocket connection/.test(line.text()) || problems.push(line.text()),
  );
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.clock.install();
  await page.goto(url);
  return page;
}

/** Winds the clock on, so that the page polls, until the element has the text. */
export const shows = (page: Page, selector: string, text: string): Promise<void> =>
  expect
    .poll(() => page.clock.fastForward(3000).then(() => page.textContent(selector)), { timeout: 60_000, interval: 200 })
    .toContain(text);

/** The text of the verdict that follows `action`, or without one of the verdict that is there or on its way. */
export async function verdict(page: Page, action?: () => Promise<unknown>): Promise<string> {
  if (action) {
    await page.locator("#verdict article").evaluateAll((all) => all.map((each) => each.classList.add("old")));
    await action();
  }
  await page.locator("#verdict[aria-busy=false] article:not(.old)").first().waitFor();
  return page.innerText("#verdict");
}

export const ask = (page: Page, subject: string): Promise<string> =>
  verdict(page, async () => {
    await page.getByLabel("Look up a transaction, note, account or block").fill(subject);
    await page.keyboard.press("Enter");
  });

export const heading = (page: Page): Promise<string> => page.locator("#verdict h3").first().innerText();

/** The verdict's rows, by their names in lower case. */
export const rows = (page: Page): Promise<Record<string, string>> =>
  page
    .locator("#verdict dt")
    .evaluateAll((terms) =>
      Object.fromEntries(
        terms.map((term) => [term.textContent.toLowerCase(), term.nextElementSibling?.textContent ?? ""]),
      ),
    );

export async function save(page: Page, label: string): Promise<{ name: string; path: string; bytes: Uint8Array }> {
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText(label).click()]);
  const path = await download.path();
  return { name: download.suggestedFilename(), path, bytes: readFileSync(path) };
}

/** Whether all of the element is in the window, with nothing to scroll sideways. */
export const isInView = (page: Page, selector: string): Promise<boolean> =>
  page
    .locator(selector)
    .first()
    .evaluate((element) => {
      const { top, bottom } = element.getBoundingClientRect();
      return top >= 0 && bottom > top && bottom <= innerHeight && document.documentElement.scrollWidth <= innerWidth;
    });
