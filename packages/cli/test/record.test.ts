import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { Replay, readChain, serveReplay } from "#local/replay";
import { concat } from "#merkle/bytes";
import { FrameReader, frame, TRAILERS_FLAG } from "#protocol/grpc-web";
import { EDGES_CHAIN, REAL_CHAIN } from "#test/support/chains.ts";
import { closeAfterTest, ridgeline, temporaryFolder } from "#test/support/command.ts";

/** A node that ends each subscription with `status` after some whole blocks. */
function cutShort(replay: Replay, status: string): Pick<Replay, "fetch"> {
  return {
    async fetch(request) {
      const response = await replay.fetch(request);
      if (request.url.endsWith("/Status")) return response;
      const { value = new Uint8Array() } = (await response.body?.getReader().read()) ?? {};
      const blocks = new FrameReader(2 ** 22).push(value).slice(0, 50);
      const frames = [...blocks.map(({ payload }) => frame(payload)), frame(Buffer.from(status), TRAILERS_FLAG)];
      return new Response(Buffer.from(concat(frames)), response);
    },
  };
}

test("record saves what the node sent, and calls it with the token", async () => {
  const replay = new Replay(await readChain(REAL_CHAIN));
  const tokens = new Set<string | null>();
  const node = await serveReplay({
    fetch(request) {
      tokens.add(request.headers.get("authorization"));
      return replay.fetch(request);
    },
  });
  const out = join(temporaryFolder(), "saved.chain.gz");
  const outcome = await ridgeline(["record", closeAfterTest(node).url, "--out", out], {
    RIDGELINE_UPSTREAM_TOKEN: "t",
  });
  expect(outcome.code).toBe(0);
  expect(gunzipSync(readFileSync(out)).equals(gunzipSync(readFileSync(REAL_CHAIN)))).toBe(true);
  expect([...tokens]).toEqual(["Bearer t"]);
});

test("record resumes a subscription that ends with UNAVAILABLE, and stops at --to", async () => {
  const chain = await readChain(EDGES_CHAIN);
  const { url } = closeAfterTest(await serveReplay(cutShort(new Replay(chain), "grpc-status: 14")));
  const out = join(temporaryFolder(), "saved.chain");
  expect((await ridgeline(["record", url, "--out", out, "--to", "400"])).code).toBe(0);
  const bytesOf = (blocks: typeof chain) => Buffer.concat(blocks.flatMap(({ block, config }) => [block, config]));
  expect(bytesOf(await readChain(out)).equals(bytesOf(chain.slice(0, 401)))).toBe(true);
});

test("record leaves no file when the node fails", async () => {
  const status = "grpc-status: 13\r\ngrpc-message: disk%20error\r\ngrpc-status-details-bin: AA";
  const node = closeAfterTest(await serveReplay(cutShort(new Replay(await readChain(REAL_CHAIN)), status)));
  const folder = temporaryFolder();
  const args = ["record", node.url, "--out", join(folder, "saved.chain")];
  const failed = await ridgeline(args);
  expect(failed.code).toBe(1);
  expect(failed.stderr).toMatch(/Cannot get block \d+ from \S+ disk error\.\n$/);
  expect(readdirSync(folder)).toEqual([]);

  await node.close();
  expect((await ridgeline(args)).stderr).toBe(`Cannot reach ${node.url}: connection refused.\n`);
});
