// Starts the shop with the settings of its environment, which README.md lists.
import { serve } from "./server.ts";
import { Shop } from "./shop.ts";

function setting(name: string, fallback?: string): string {
  const value = process.env[name] || fallback;
  if (value === undefined) throw new Error(`Set ${name}: see README.md.`);
  return value;
}

const shop = new Shop({
  url: setting("SHOP_GATEWAY"),
  genesis: setting("SHOP_GENESIS"),
  network: setting("SHOP_NETWORK", "testnet"),
  account: setting("SHOP_ACCOUNT"),
  token: { faucet: setting("SHOP_FAUCET"), symbol: setting("SHOP_SYMBOL"), decimals: Number(setting("SHOP_DECIMALS")) },
  expiresIn: Number(setting("SHOP_EXPIRES_IN", "900")),
  folder: setting("SHOP_DATA", "data/shop"),
});
await Promise.all([shop.run(), serve(shop, Number(setting("PORT", "3000")))]);
