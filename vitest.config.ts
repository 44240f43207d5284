import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    testTimeout: 120_000,
    hookTimeout: 120_000,
    include: ["{packages,workers,test,examples}/**/*.test.ts"],
  },
});
