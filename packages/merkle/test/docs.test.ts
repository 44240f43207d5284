import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { docSnippets, runSnippet } from "#test/support/doc-snippets.ts";
import * as merkle from "../src/index.ts";

describe("docs/merkle.md", () => {
  it.each(docSnippets("docs/merkle.md"))(
    "prints what it shows for the code at line $line",
    async ({ code, output }) => {
      expect(await runSnippet(code)).toBe(output);
    },
  );

  it("names every export", () => {
    const page = readFileSync(new URL("../../../docs/merkle.md", import.meta.url), "utf8");
    expect(Object.keys(merkle).filter((name) => !new RegExp(`\`${name}\\b`).test(page))).toEqual([]);
  });
});
