// Starts the shop on the chain of `ridgeline serve --dev`, with stand-ins for two wallets. Copy nothing from this folder
// into a real shop: it takes the genesis from the server, which could then make up any payment.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PAGE, serve } from "../server.ts";
import { Shop } from "../shop.ts";
import { consumeNotes } from "./shop-wallet.ts";

const { SHOP_GATEWAY: url = "http://127.0.0.1:8787", SHOP_DATA = "data", PORT = "3000" } = process.env;
/** Any ID will do: the test chain creates an account when it first transacts. */
const ACCOUNT = "0x5588be333624a5915ac49437c0803c";

const response = await fetch(new URL("/dev", url)).catch(() => undefined);
if (!response?.ok) {
  console.error(`There is no test chain at ${url}. Start one with: ridgeline serve --dev`);
  process.exit(1);
}
const { genesis, faucet } = await response.json();
// A store belongs to one chain, and without --data each start of the server makes a new one.
const folder = join(SHOP_DATA, `shop-${Number(genesis.slice(0, 10))}`);
const token = { faucet, symbol: "DEV", decimals: 6 };
const shop = new Shop({ url, genesis, network: "testnet", account: ACCOUNT, token, expiresIn: 900, folder });

// As a browser extension would, this puts a wallet into the page before the page's own script runs.
const wallet = readFileSync(new URL("buyer-wallet.js", import.meta.url), "utf8");
const files = {
  ...PAGE,
  "/": PAGE["/"].replace("</head>", '<script src="/buyer-wallet.js"></script></head>'),
  "/buyer-wallet.js": `const CHAIN = ${JSON.stringify(new URL(url).origin)};\n${wallet}`,
};

console.log(`The data is in ${folder}`);
await Promise.all([shop.run(), serve(shop, Number(PORT), files), consumeNotes(url, ACCOUNT, join(folder, "notes"))]);
