// The shop's page in Chromium, at a phone's width.
import type { Browser, Page } from "playwright-core";
import { formatAddress } from "ridgeline/standards";
import { startChain, type TestChain } from "ridgeline/testing";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { launchBrowser, NO_BROWSER } from "../../../test/support/browser.ts";
import { newSettings, startShop } from "./process.ts";

describe.skipIf(NO_BROWSER)("the shop's page", () => {
  let chain: TestChain;
  let browser: Browser;
  let eur: string;

  beforeAll(async () => {
    [chain, browser] = await Promise.all([startChain(), launchBrowser()]);
    eur = await chain.createToken({ symbol: "EUR", decimals: 2 });
  });
  afterAll(() => Promise.all([chain?.close(), browser?.close()]));

  async function order(url: string): Promise<Page> {
    const page = await browser.newPage({ viewport: { width: 320, height: 720 } });
    onTestFinished(() => page.close());
    await page.goto(url);
    await page.getByRole("button", { name: "Buy a day ticket for 12.50" }).click();
    await page.getByRole("heading", { name: "Day ticket" }).waitFor();
    return page;
  }
  const shows = (page: Page, text: string | RegExp) => page.getByText(text).first().waitFor();
  const payButton = (page: Page) => page.getByRole("button", { name: "Pay with your Miden wallet" });

  test("takes the usual payment from the stand-ins, and keeps its order while the shop is killed", async () => {
    const { SHOP_GATEWAY, SHOP_DATA } = await newSettings(chain, eur);
    const shop = startShop("../dev/main.ts", { SHOP_GATEWAY, SHOP_DATA, PORT: "0" });
    const url = await shop.url();
    const page = await order(url);
    await shows(page, "12.500000 DEV");
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);

    page.once("dialog", (dialog) => dialog.accept("<b>1</b>"));
    await payButton(page).click();
    await shows(page, /Your wallet reports a problem.*<b>1<\/b>/);
    page.once("dialog", (dialog) => dialog.accept(dialog.defaultValue()));
    await payButton(page).click();
    await shows(page, "12.500000 DEV is pending. Its sender could take it back");
    expect(await page.getByText("Your ticket").isVisible()).toBe(false);

    await shop.kill();
    await shows(page, "The shop cannot be reached");
    startShop("../dev/main.ts", { SHOP_GATEWAY, SHOP_DATA, PORT: new URL(url).port });
    await shows(page, /Your ticket: [-\da-f]{36}/);
    expect(await page.getByRole("status").textContent()).toBe("Paid. Thank you!");
    expect(await payButton(page).isVisible()).toBe(false);
  });

  test("says what is wrong with a payment that is short, over or a second one", async () => {
    const settings = await newSettings(chain, eur);
    const page = await order(await startShop("../main.ts", settings).url());
    const address = formatAddress(settings.SHOP_ACCOUNT, "testnet");
    await shows(page, `miden:${address}`);
    expect(await payButton(page).isVisible()).toBe(false);
    for (const amount of [1249, 1300, 1250, 1250]) await chain.pay({ to: address, faucet: eur, amount });
    await shows(page, "is a second payment");
    expect(await page.getByRole("listitem").allTextContents()).toEqual([
      "12.49 EUR is too little, and does not count. Ask the shop for a refund.",
      "13.00 EUR is too much, and does not count. Ask the shop for a refund.",
      "12.50 EUR has been received.",
      "12.50 EUR is a second payment, and does not count. Ask the shop for a refund.",
    ]);
  });

  test("stops asking for money when the time is up, and says that a payment is late", async () => {
    const settings = await newSettings(chain, eur);
    const page = await order(await startShop("../main.ts", { ...settings, SHOP_EXPIRES_IN: "1" }).url());
    await shows(page, "The time to pay is over");
    expect(await page.getByText("How to pay").isVisible()).toBe(false);
    await chain.pay({ to: settings.SHOP_ACCOUNT, faucet: eur, amount: 1250 });
    await shows(page, "12.50 EUR came too late");
    await shows(page, "Expired.");
    expect(await page.getByText("Your ticket").isVisible()).toBe(false);
  });
});
