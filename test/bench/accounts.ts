// What a client that tracks many public accounts asks and writes: node test/bench/accounts.ts [--still]
// The server has a node's 50 blocks of history. Unless --still is given, the chain grows during the first sync.
import { Forge, fungible, publicAccount, tagFor } from "#forge";
import { accountIdToHex } from "#protocol/account";
import { clientOf, recording, startForged } from "../support/client.ts";
import { countingStore, growingNode } from "../support/many-accounts.ts";

const SIZES = [2000, 20_000];
const PER_BLOCK = 500;
/** The chain grows by a block for this many reads of an account. */
const READS_PER_BLOCK = 200;

const faucet = publicAccount("faucet");
const accounts = Array.from({ length: Math.max(...SIZES) }, (_, i) => publicAccount(`deposit ${i}`));
const chain = new Forge();
for (let i = 0; i < accounts.length; i += PER_BLOCK) {
  const transactions = accounts.slice(i, i + PER_BLOCK).map((account) => ({ account, vault: [fungible(faucet, 1)] }));
  chain.block({ transactions });
}
const start = chain.tip.blockNum;
// In every other block from here on, one tracked account changes and pays another.
for (let i = 0; i < 200; i++) {
  const notes = [{ tag: tagFor(accounts[i + 1]), assets: [fungible(faucet, 1)] }];
  chain.block({ transactions: [{ account: accounts[i], vault: [fungible(faucet, 2)], notes }] });
  chain.empty();
}

const gateway = await startForged(chain, start);
try {
  for (const size of SIZES) {
    const node = growingNode(gateway, 10 * READS_PER_BLOCK, 10);
    node.isGrowing = !process.argv.includes("--still");
    const [store, { fetch, sent }] = [countingStore(), recording(node.fetch)];
    const client = clientOf(gateway, { store, fetch });
    await client.track({ accounts: accounts.slice(0, size).map(accountIdToHex) });

    async function measure(what: string): Promise<void> {
      sent.length = store.bytes = 0;
      const [began, tip] = [performance.now(), gateway.tip];
      const result = await client.sync().then(({ accounts }) => `${accounts.updated.length} updated`, String);
      const ms = Math.round(performance.now() - began);
      const written = `${store.bytes} bytes written, largest record so far ${store.largest}`;
      const growth = `the chain grew by ${gateway.tip - tip}`;
      console.log(`${size} accounts, ${what}: ${result}, ${sent.length} requests, ${written}, ${ms} ms, ${growth}`);
    }
    await measure("first sync");
    node.isGrowing = false;
    await measure("catching up");
    for (const what of ["a block with one transaction", "an empty block"]) {
      await gateway.release();
      await measure(what);
    }
  }
} finally {
  await gateway.close();
}
