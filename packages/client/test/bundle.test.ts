import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { POSEIDON2_BASE64 } from "#merkle/hash";
import { bundle } from "#test/support/bundle.ts";

const BUDGET_BYTES = 74_000;

test("all of ridgeline/client, WebAssembly included, fits 74 KB gzipped", async ({ annotate }) => {
  const files = await bundle(new URL("../src/index.ts", import.meta.url), { minify: true });
  expect(files).toHaveLength(1);
  expect(files[0].text).toContain(POSEIDON2_BASE64);
  const { length } = gzipSync(files[0].contents);
  await annotate(`${length} bytes gzipped, ${files[0].contents.length} minified`);
  expect(length).toBeLessThanOrEqual(BUDGET_BYTES);
});
