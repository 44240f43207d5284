// The manual must lead somewhere: each link, each heading that a link names, and each path of the repository.
import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const PAGES = globSync(["*.md", "docs/*.md"]);

const proseOf = (page: string) => readFileSync(page, "utf8").replace(/^```.*?^```$/gms, "");

/** As GitHub makes them. */
const headingIds = (page: string) =>
  Array.from(proseOf(page).matchAll(/^#+ (.*)/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

test.each(PAGES)("%s links to, and names, only what exists", (page) => {
  const prose = proseOf(page);
  const missing: string[] = [];
  for (const [link, path, id] of prose.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)) {
    const target = path ? join(dirname(page), path) : page;
    if (!existsSync(target) || (id && !headingIds(target).includes(id))) missing.push(link);
  }
  for (const [, path] of prose.matchAll(/`((?:packages|workers|test|scripts|examples)\/[\w./-]+)`/g)) {
    if (!existsSync(path)) missing.push(path);
  }
  expect(missing).toEqual([]);
});

test("the README lists every page", () => {
  const readme = proseOf("README.md");
  expect(PAGES.filter((page) => page !== "README.md" && !readme.includes(`](${page})`))).toEqual([]);
});
