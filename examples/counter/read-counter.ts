// Reads the counter contract of the bundled chain. The value comes with a proof, which the client checks all the way
// from the map's root to a header that the validators signed.
//
//   npx ridgeline serve      and in another terminal      node read-counter.ts
//
// In a checkout: npm start, and npx node --conditions=ridgeline-source examples/counter/read-counter.ts
import { Client } from "ridgeline/client";
import { element, wordFromHex, wordOf } from "ridgeline/merkle";

const GENESIS = "0xced5579b0624f79b226e92817072abfce44763ccbcf28506a156f36ad437ae8e";
const COUNTER = "0x5eadf14a6ffbfbd165625ffb4e89d0";
const SLOT = "devnet::counter::counts";

const client = new Client({
  url: process.argv[2] ?? "http://127.0.0.1:8787",
  genesis: GENESIS,
  // A recording's tip is old. Leave this out for a live network.
  maxAge: Infinity,
});
const { blockNum } = await client.sync();

for (const key of [1, 2]) {
  const value = await client.getMapEntry(COUNTER, SLOT, wordOf(key, 0, 0, 0));
  const reading = value === undefined ? "proven absent" : `proven to be ${element(wordFromHex(value), 0)}`;
  console.log(`At block ${blockNum}, count ${key} is ${reading}.`);
}
