import { defineConfig } from "vitest/config";
import { pathOf } from "./programs.ts";

// One clear error now, rather than the same one from every file.
pathOf("miden-node");

export default defineConfig({
  test: {
    include: ["test/reference/*.reference.ts"],
    // Proving takes every core, and one of the checks measures time.
    fileParallelism: false,
    reporters: ["verbose"],
    disableConsoleIntercept: true,
    testTimeout: 15 * 60_000,
    hookTimeout: 15 * 60_000,
  },
});
