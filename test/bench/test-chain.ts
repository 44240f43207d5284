// Times the test chain as a test uses it: npm run bench:chain
import { startChain } from "#local/testing";
import { percentile } from "../support/statistics.ts";

const STARTS = 5;
const PAYMENTS = 200;
const BLOCKS = 10_000;

const times: Record<string, number[]> = {};

async function record<T>(name: string, run: () => Promise<T>): Promise<T> {
  const start = performance.now();
  const result = await run();
  times[name] = [...(times[name] ?? []), performance.now() - start];
  return result;
}

for (let round = 0; round < STARTS; round++) {
  const chain = await record("A start", startChain);
  try {
    const to = await chain.createAccount();
    for (let i = 0; i < PAYMENTS; i++) await record("A payment", () => chain.pay({ to, amount: 1n }));
    await record("1,000 payments in one block", () => chain.pay(Array(1000).fill({ to, amount: 1n })));
    await record(`${BLOCKS.toLocaleString("en-US")} empty blocks`, () => chain.mine(BLOCKS));
  } finally {
    await chain.close();
  }
}

console.log("| | Runs | Median | Worst |\n|---|---|---|---|");
for (const [name, all] of Object.entries(times)) {
  const figures = [50, 100].map((percent) => `${Math.round(percentile(all, percent))} ms`);
  console.log(`| ${name} | ${all.length} | ${figures.join(" | ")} |`);
}
