import { execFileSync } from "node:child_process";
import { createServer } from "node:net";
import { createClient } from "@connectrpc/connect";
import { createGrpcTransport } from "@connectrpc/connect-node";
import { expect, test, vi } from "vitest";
import { experimental_readRawConfig as readRawConfig } from "wrangler";
import { Replay, readChain, serveReplay } from "#local/replay";
import { startGateway } from "#local/testing";
import { NodeService, NoteTransportService } from "#protocol/messages";
import { listen, readCheckpoint, waitForBlock } from "#system";
import real from "#test/fixtures/real.json" with { type: "json" };
import { EDGES_CHAIN, REAL_CHAIN } from "#test/support/chains.ts";
import { closeAfterTest, type Running, ridgeline, start, temporaryFolder } from "#test/support/command.ts";
import { readTransportUrl, transportOf } from "../src/upstream.ts";

const urlOf = (serve: Running) => serve.printed(/(?<=is serving )http:[^,]+/);
const nativeClient = (baseUrl: string) => createClient(NodeService, createGrpcTransport({ baseUrl }));

function livingProcesses(): { pid: number; parent: number; name: string }[] {
  const rows = execFileSync("ps", ["-A", "-o", "pid=,ppid=,stat=,comm="], { encoding: "utf8" }).trim().split("\n");
  return rows
    .map((row) => row.trim().split(/\s+/))
    .filter(([, , state]) => !state.startsWith("Z"))
    .map(([pid, parent, , name]) => ({ pid: Number(pid), parent: Number(parent), name }));
}

/** The command's descendants, and among them the process that started workerd. */
function familyOf({ child }: Running): { pids: Set<number>; host: number } {
  const all = livingProcesses();
  const pids = new Set([Number(child.pid)]);
  for (const member of pids) for (const { pid, parent } of all) if (parent === member) pids.add(pid);
  const workerd = all.find(({ pid, name }) => pids.has(pid) && name.endsWith("workerd"));
  if (!workerd) throw new Error("the command has no workerd");
  return { pids, host: workerd.parent };
}

function allGone(pids: Set<number>): Promise<void> {
  return vi.waitFor(() => expect(livingProcesses().filter(({ pid }) => pids.has(pid))).toEqual([]), 10_000);
}

test("serve follows the bundled chain, its curl lines work, and Ctrl-C stops every child", async () => {
  const serve = start(["serve", "--port", "0", "--grpc-port", "0"]);
  await serve.printed(/Caught up at block/);
  await waitForBlock(await urlOf(serve), real.tip);
  const curl = async (pattern: RegExp) =>
    JSON.parse(String(execFileSync("sh", ["-c", await serve.printed(pattern)], { stdio: "pipe" })));
  expect(await curl(/curl .*checkpoint/)).toMatchObject({ genesis: real.genesis, blockNum: real.tip });
  const node = nativeClient(await serve.printed(/(?<=gRPC is at )http:\S+\d/));
  expect((await node.status({})).chainTip).toBe(real.tip);
  expect(await curl(/curl .*Status/)).toMatchObject({ chainTip: real.tip });

  const { pids } = familyOf(serve);
  serve.child.kill("SIGINT");
  expect((await serve.finished).code).toBe(0);
  await allGone(pids);
});

test("a data folder outlives kill -9 and its upstream, and is kept from other gateways and chains", async () => {
  const data = temporaryFolder();
  const replay = new Replay(await readChain(REAL_CHAIN), { tip: 40 });
  const node = closeAfterTest(await serveReplay(replay));
  const serveAt = (port: string) => start(["serve", "--upstream", node.url, "--data", data, "--port", port]);

  const first = serveAt("0");
  const url = await urlOf(first);
  const { port } = new URL(url);
  await waitForBlock(url, 40);
  expect(await serveAt("0").finished).toMatchObject({
    code: 1,
    stderr: `Cannot use the data folder ${data}: another gateway has it.\n`,
  });
  const firstFamily = familyOf(first);
  first.child.kill("SIGKILL");

  const second = serveAt(port);
  expect(await urlOf(second)).toBe(url);
  await allGone(firstFamily.pids);
  await waitForBlock(url, replay.release(10));
  // Killing every Node process at once leaves nobody to ask workerd to go.
  const secondFamily = familyOf(second);
  process.kill(secondFamily.host, "SIGKILL");
  second.child.kill("SIGKILL");
  await allGone(secondFamily.pids);

  const otherChain = await ridgeline(["serve", "--chain", EDGES_CHAIN, "--data", data, "--port", "0"]);
  expect(otherChain.code).toBe(1);
  expect(otherChain.stderr).toMatch(
    new RegExp(`^These are different chains: the data folder ${data} has genesis ${real.genesis}, but .*\\.\\n$`),
  );
  const otherGenesis = await ridgeline(["serve", "--genesis", "01".repeat(32), "--data", data, "--port", "0"]);
  expect(otherGenesis.code).toBe(1);
  expect(otherGenesis.stderr).toMatch(new RegExp(`^[^\\n]*data folder ${data}.*${real.genesis}.*\\.\\n$`));

  await node.close();
  const third = serveAt(port);
  await urlOf(third);
  await third.printed(/Cannot reach the upstream http:\S+ \(connection refused\); the gateway will keep trying\./);
  expect(await readCheckpoint(url)).toMatchObject({ genesis: real.genesis, blockNum: 50 });
});

test("--note-transport is served natively too, and with --open-transport it alone needs no token", async () => {
  const reached: string[] = [];
  const transport = closeAfterTest(
    await serveReplay({
      async fetch({ url }) {
        reached.push(new URL(url).pathname);
        return new Response(null, { headers: { "grpc-status": "9", "grpc-message": "from the transport" } });
      },
    }),
  );
  const flags = ["--note-transport", `${transport.url}/key`, "--open-transport"];
  const serve = start(["serve", "--port", "0", "--grpc-port", "0", ...flags], { RIDGELINE_ACCESS_TOKENS: "t" });
  const baseUrl = await serve.printed(/(?<=gRPC is at )http:\S+\d/);
  expect(await serve.printed(/(?<=forwarded to ).*/)).toBe(`${transport.url}/….`);
  const notes = createClient(NoteTransportService, createGrpcTransport({ baseUrl }));
  await expect(notes.fetchNotes({})).rejects.toThrow("[failed_precondition] from the transport");
  expect(reached).toEqual([`/key/${NoteTransportService.typeName}/FetchNotes`]);
  await expect(nativeClient(baseUrl).status({})).rejects.toThrow("unauthenticated");
});

test.each(["testnet", "mainnet"])("%s has the note transport that wrangler.toml gives it", (network) => {
  const { UPSTREAMS, NOTE_TRANSPORT } = readRawConfig({ config: "wrangler.toml" }).rawConfig.env?.[network].vars ?? {};
  expect(NOTE_TRANSPORT).toMatch(/^https:\/\/transport\./);
  expect(transportOf(["http://own.test", String(UPSTREAMS)])).toBe(NOTE_TRANSPORT);
  expect(readTransportUrl(network, "URL")).toBe(NOTE_TRANSPORT);
  expect([transportOf(["http://own.test"]), readTransportUrl("Off", "URL")]).toEqual([undefined, ""]);
});

test.each(["--port", "--grpc-port"])("a busy %s gets one sentence", async (flag) => {
  const { port } = new URL(closeAfterTest(await listen(createServer(), {})).url);
  const other = flag === "--port" ? "--grpc-port" : "--port";
  const stderr = `Port ${port} is already in use: stop what is listening there, or choose another port.\n`;
  expect(await ridgeline(["serve", flag, port, other, "0"])).toEqual({ code: 1, stdout: "", stderr });
});

test("ridgeline/testing serves a given chain block by block, and cleans up", async () => {
  const gateway = closeAfterTest(await startGateway({ chain: EDGES_CHAIN, tip: 0 }));
  const node = nativeClient(gateway.grpcUrl);
  expect(gateway.genesis).not.toBe(real.genesis);
  for (const tip of [1, 2, 3]) {
    expect(await gateway.release()).toBe(tip);
    expect((await node.getBlockHeaderByNumber({})).blockHeader?.blockNum?.blockNum).toBe(tip);
  }
  expect([await gateway.release(20), gateway.tip]).toEqual([23, 23]);
  await expect(gateway.release(gateway.lastBlock)).rejects.toThrow(RangeError);
  await gateway.close();
  await expect(fetch(gateway.url)).rejects.toThrow();
  await expect(startGateway({ tip: 316 })).rejects.toThrow("tip must be a block of the chain, 0 to 315, not 316");
});
