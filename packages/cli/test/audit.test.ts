// The command around the audit. audit.workerd.test.ts has the kinds of damage.
import { createServer, request } from "node:http";
import { expect, test } from "vitest";
import { launchGateway, NO_DELAYS } from "#local/gateway";
import { Replay, serveReplay } from "#local/replay";
import { listen, waitForBlock } from "#system";
import { opening } from "#test/faults/story.ts";
import { closeAfterTest, ridgeline } from "#test/support/command.ts";

test("audit exits with 0 for a sound gateway, and with 1 and a sentence for one that lacks a file", async () => {
  const upstream = closeAfterTest(await serveReplay(new Replay(opening().blocks)));
  const { url } = closeAfterTest(await launchGateway({ vars: { UPSTREAMS: upstream.url, ...NO_DELAYS } }));
  const { genesis } = await waitForBlock(url, 3);
  const proxy = createServer((incoming, outgoing) => {
    const { method, headers, url: path = "" } = incoming;
    if (headers.authorization !== "Bearer secret") return void outgoing.writeHead(401).end();
    if (path.includes("/scan/")) return void outgoing.writeHead(404).end();
    const forwarded = request(url + path, { method, headers }, (answer) => {
      answer.pipe(outgoing.writeHead(answer.statusCode ?? 502, answer.headers));
    });
    incoming.pipe(forwarded.on("error", () => outgoing.destroy()));
  });
  const lossy = closeAfterTest(await listen(proxy, {}));

  const [sound, damaged] = await Promise.all([
    ridgeline(["audit", url, "--genesis", genesis, "--json"]),
    ridgeline(["audit", lossy.url], { RIDGELINE_UPSTREAM_TOKEN: "secret" }),
  ]);
  expect([sound.code, JSON.parse(sound.stdout)]).toMatchObject([
    0,
    { ok: true, genesis, checked: { blocks: 4, notes: 3, transactions: 1, accounts: 2 }, findings: [] },
  ]);
  expect(damaged.code).toBe(1);
  expect(damaged.stdout).toMatch(/^The scan bundle of blocks 0 to 3 cannot be read: .* 404\.\nChecked blocks 0 to 3 /);
  expect(damaged.stderr).toContain("has 1 finding.");
});
