import { readFileSync } from "node:fs";
import { cloudflareTest, readD1Migrations } from "@cloudflare/vitest-plugin";
import { defineConfig } from "vitest/config";

const TESTS = "{packages,workers,test,examples}/**";
const IN_WORKERD = `${TESTS}/*.workerd.test.ts`;
const SUGGESTED_RATE = Number(readFileSync("wrangler.toml", "utf8").match(/limit = (\d+), period = 10/)?.[1]);
const timeouts = { testTimeout: 120_000, hookTimeout: 120_000 };

export default defineConfig({
  test: {
    // The follower logs every fault that a test provokes.
    silent: "passed-only",
    projects: [
      {
        // Examples import the package by name, which here means its sources.
        ssr: { resolve: { conditions: ["ridgeline-source"] } },
        test: {
          name: "node",
          ...timeouts,
          include: [`${TESTS}/*.test.ts`],
          exclude: [IN_WORKERD, "**/node_modules/**"],
        },
      },
      {
        plugins: [
          cloudflareTest(async () => ({
            wrangler: { configPath: "wrangler.toml" },
            remoteBindings: false,
            miniflare: {
              d1Databases: ["REPLICA"],
              bindings: {
                MIGRATIONS: await readD1Migrations("migrations"),
                FULL_BLOCKS: process.env.FULL_BLOCKS ?? "",
              },
              ratelimits: {
                TIGHT_LIMITER: { namespace_id: "1", simple: { limit: 5, period: 10 } },
                SUGGESTED_LIMITER: { namespace_id: "2", simple: { limit: SUGGESTED_RATE, period: 10 } },
              },
            },
          })),
        ],
        test: { name: "workerd", ...timeouts, include: [IN_WORKERD] },
      },
    ],
  },
});
