import { Code, createClient } from "@connectrpc/connect";
import { createGrpcWebTransport } from "@connectrpc/connect-web";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { NodeService } from "#protocol/messages";
import { Cleanup } from "#system";
import { type ChainBlock, REAL_CHAIN, readChain } from "../support/chains.ts";
import { forgeEveryFeature } from "../support/every-feature.ts";
import { ACCEPT_REFUSALS } from "./accept-cases.ts";
import { forgeChain } from "./chainforge.ts";
import { conform } from "./conform.ts";
import { type FollowingGateway, startFollowing } from "./gateway.ts";
import { type Endpoint, grpcWeb } from "./grpc-web.ts";
import { type Refnode, startRefnode } from "./refnode.ts";
import { RECORDED, type Scenario } from "./scenarios.ts";

const SCENARIOS: Scenario[] = [
  ...RECORDED,
  {
    name: "every feature",
    chain: () => forgeEveryFeature().blocks,
    proven: 4,
    stops: [3, 4, 5, 6, 7, 8].map((tip) => ({ tip, seed: tip, rounds: 15 })),
  },
  {
    name: "huge",
    chain: () => forgeChain({ seed: 7, blocks: 600, rate: 1, mode: "huge" }),
    proven: 0,
    stops: [{ tip: 599 }],
  },
];

describe.each(SCENARIOS)("on the $name chain", ({ name, proven, stops, ...scenario }) => {
  const cleanup = new Cleanup();
  let chain: readonly ChainBlock[];
  let node: Refnode;
  let gateway: FollowingGateway;

  beforeAll(async () => {
    chain = await scenario.chain();
    node = cleanup.add(await startRefnode(chain, { head: stops[0].tip, proven }));
    gateway = cleanup.add(await startFollowing(node.url));
  });
  afterAll(() => cleanup.close());

  it.each(stops)("the gateway answers as the node does at tip $tip", async ({ tip, ...sampling }) => {
    await gateway.waitFor(await node.growTo(tip));
    if (tip === chain.length - 1) await gateway.loseUpstream();
    const { passed, methods, differences } = await conform({
      chain,
      nodeUrl: node.url,
      gatewayUrl: gateway.url,
      ...sampling,
    });
    console.log(`${name} at ${tip}: ${passed} passed, ${differences.length} failed`);
    if (differences.length > 0) console.table(methods);
    expect(differences.join("\n")).toBe("");
    expect(passed).toBeGreaterThan(200);
  });
});

describe("known quirks", () => {
  const cleanup = new Cleanup();
  let urls: string[];
  let node: Endpoint;
  let gateway: Endpoint;

  beforeAll(async () => {
    const refnode = cleanup.add(await startRefnode(readChain(REAL_CHAIN), { head: 3, proven: 3 }));
    const following = cleanup.add(await startFollowing(refnode.url));
    await following.waitFor({ committed: 3, proven: 3 });
    urls = [refnode.url, following.url];
    [node, gateway] = urls.map(grpcWeb);
  });
  afterAll(() => cleanup.close());

  it.each(["application/grpc-web+proto", "application/json"])("only the gateway takes Accept: %s", async (accept) => {
    const call = { method: "Status", request: {}, accept };
    expect(await node(call)).toMatchObject({ code: Code.InvalidArgument, text: ACCEPT_REFUSALS[0] });
    expect(await gateway(call)).toMatchObject({ code: 0 });
  });

  it("a write with an empty Accept is refused by both, but by the gateway as if it had none", async () => {
    const call = { method: "SubmitProvenTx", request: {} };
    expect(await node({ ...call, accept: "" })).toMatchObject({ code: Code.InvalidArgument, text: ACCEPT_REFUSALS[0] });
    expect(await gateway({ ...call, accept: "" })).toEqual(await node(call));
  });

  it("asked for proofs from genesis, which has none, the node fails and the gateway starts at block 1", async () => {
    const proofsFrom = (block_from: number) => ({ method: "ProofSubscription", request: { block_from }, take: 1 });
    expect(await node(proofsFrom(0))).toMatchObject({ code: Code.Internal, messages: [] });
    expect(await gateway(proofsFrom(0))).toEqual(await node(proofsFrom(1)));
  });

  it("Connect's gRPC-Web client reports a refusal with a detail byte as DATA_LOSS, from either", async () => {
    for (const baseUrl of urls) {
      const client = createClient(NodeService, createGrpcWebTransport({ baseUrl }));
      await expect(client.syncNotes({})).rejects.toMatchObject({ code: Code.DataLoss });
    }
  });
});
