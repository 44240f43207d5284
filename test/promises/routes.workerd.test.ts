import { expect, test } from "vitest";
import { createGateway, FORWARDED, READS } from "#gateway";
import { type Download, downloadPath } from "#protocol/downloads";

const HASH = `0x${"0".repeat(64)}`;

const DOWNLOADS: { [Kind in Download["kind"]]: Extract<Download, { kind: Kind }>[] } = {
  tile: [256, 3].map((width) => ({ kind: "tile", level: 1, index: 2, width })),
  headers: [256, 2].map((width) => ({ kind: "headers", index: 1, width })),
  scan: [{ kind: "scan", from: 0, to: 255 }],
  transactions: [{ kind: "transactions", from: 0, to: 255 }],
  peaks: [{ kind: "peaks", leaves: 1 }],
  handovers: [{ kind: "handovers", blockNum: 1 }],
  script: [{ kind: "script", root: HASH }],
  range: [{ kind: "range", leaves: 3, from: 1, to: 2 }],
  blocks: [{ kind: "blocks", leaves: 3, blocks: [1, 2] }],
  note: [{ kind: "note", leaves: 1, id: HASH }],
};

test("the routes, methods and download URLs are those of the report", async () => {
  const { routes } = createGateway(() => Promise.reject(new Error("no call is made")));
  const sections = {
    Routes: routes.filter(({ method }) => method !== "ALL").map(({ method, path }) => `${method} ${path}`),
    Methods: [...READS, ...FORWARDED].map(({ descriptor }) => descriptor.name),
    Downloads: Object.values(DOWNLOADS)
      .flat()
      .map((download) => downloadPath(HASH, download).replaceAll(HASH, "<hash>")),
  };
  const report = Object.entries(sections).map(([title, lines]) => `# ${title}\n${lines.sort().join("\n")}\n`);
  await expect(report.join("\n")).toMatchFileSnapshot("reports/routes.txt");
});
