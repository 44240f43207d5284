import { defineConfig } from "vitest/config";

export default defineConfig({
  // Examples import the package by name, which here means its sources.
  ssr: { resolve: { conditions: ["ridgeline-source"] } },
  test: {
    testTimeout: 120_000,
    hookTimeout: 120_000,
    include: ["{packages,workers,test,examples}/**/*.test.ts"],
  },
});
