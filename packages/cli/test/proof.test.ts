// The real Worker and the real command, on a chain whose validators change at blocks 200 and 450.
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { fromBinary } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { type Gateway, launchGateway } from "#local/gateway";
import { Replay, serveReplay } from "#local/replay";
import { ProofStore, wordToHex } from "#merkle";
import { toHex } from "#merkle/bytes";
import { readBlockNotes } from "#protocol/block";
import { type Claim, chainCommitmentOf, decodeProof, encodeProof, verifyProof } from "#protocol/downloads";
import { SignedBlockSchema } from "#protocol/messages";
import { waitForBlock } from "#system";
import { EDGES_CHAIN, readChain } from "#test/support/chains.ts";
import { ridgeline, start, temporaryFolder } from "#test/support/command.ts";
import { TwinProver } from "#test/support/proofs.ts";
import { readSubject } from "../src/proofs/subject.ts";

const chain = readChain(EDGES_CHAIN);
const twin = new TwinProver(chain);
const genesis = wordToHex(twin.commitments[0]);
const KEPT = fileURLToPath(new URL("../../../test/fixtures/formats/v1/blocks.proof", import.meta.url));
let gateway: Gateway;

beforeAll(async () => {
  const upstream = await serveReplay(new Replay(chain, {}));
  try {
    gateway = await launchGateway({ vars: { UPSTREAMS: upstream.url, PUBLISH_INTERVAL_MS: "0" } });
    await waitForBlock(gateway.url, 599);
  } finally {
    await upstream.close();
  }
});
afterAll(() => gateway?.close());

async function download(name: string): Promise<Uint8Array> {
  const response = await fetch(`${gateway.url}/v1/${genesis}/${name}`);
  if (!response.ok) throw new Error(await response.text());
  return response.bytes();
}

describe("with the upstream stopped", () => {
  test.each([
    [599, 0, 598, [200, 450]],
    [599, 250, 260, [200, 450]],
    [513, 511, 512, [200, 450]],
    [512, 255, 511, [200, 450]],
    [451, 199, 450, [200, 450]],
    [450, 190, 449, [200]],
    [256, 0, 255, [200]],
    [201, 200, 200, [200]],
    [200, 199, 199, []],
    [1, 0, 0, []],
  ])("under header %i, blocks %i to %i download and verify", async (leaves, from, to, handovers) => {
    const file = await download(`proof/range/${leaves}/${from}-${to}`);
    expect(toHex(file)).toBe(toHex(twin.file(handovers, leaves, twin.range(leaves, from, to))));
    const blocks = twin.signed.slice(from + 1, to + 2).map(({ header }, i) => ({
      blockNum: from + i,
      commitment: wordToHex(header.prevBlockCommitment?.encoded ?? new Uint8Array()),
    }));
    expect(verifyProof(file, genesis)).toMatchObject({ anchor: { blockNum: leaves }, handovers, blocks });
  });

  test("256 blocks need under a tenth of the nodes of 256 paths, counting those that trace the validators", async () => {
    for (const from of [0, 129, 343]) {
      const { handovers, anchor, claim } = decodeProof(await download(`proof/range/599/${from}-${from + 255}`));
      const nodes = [...handovers.links, anchor].flatMap(({ ancestry }) => ancestry);
      if (claim.kind === "range") nodes.push(...claim.proof.nodes);
      const paths = Array.from({ length: 256 }, (_, i) => twin.mmr.open(from + i, 599)).flat();
      expect(nodes.length).toBeLessThan(paths.length / 10);
    }
  });

  test("a client's ProofStore cuts the gateway's own files, byte for byte", async () => {
    const whole = decodeProof(await download("proof/range/599/100-560"));
    if (whole.claim.kind !== "range") throw new Error("not a range");
    const store = ProofStore.verify(chainCommitmentOf(whole.anchor.header), whole.claim.proof, whole.claim.commitments);
    const expectSame = async (name: string, claim: Claim) =>
      expect(toHex(encodeProof({ ...whole, claim }))).toBe(toHex(await download(name)));

    const listed = fc.uniqueArray(fc.integer({ min: 100, max: 560 }), { minLength: 1, maxLength: 64, size: "max" });
    const property = fc.asyncProperty(listed, async (blocks) => {
      const [from, to] = [blocks[0], blocks[blocks.length - 1]].sort((a, b) => a - b);
      const commitments = Array.from({ length: to - from + 1 }, (_, i) => store.get(from + i));
      await expectSame(`proof/range/599/${from}-${to}`, {
        kind: "range",
        proof: store.proveRange(from, to),
        commitments,
      });
      const proof = store.proveMulti(blocks);
      const claim = { kind: "blocks", proof, commitments: proof.leaves.map((leaf) => store.get(leaf)) } as const;
      await expectSame(`proof/blocks/599/${proof.leaves}`, claim);
    });
    await fc.assert(property, { seed: 1, numRuns: 40 });
  });

  test("a URL gives the bytes that an earlier release gave", async () => {
    expect(toHex(await download("proof/blocks/452/3,256,450"))).toBe(toHex(readFileSync(KEPT)));
  });

  test("`proof` saves a range, and `verify` says the same of it", async () => {
    const file = join(temporaryFolder(), "range.proof");
    const saved = await ridgeline(["proof", gateway.url, "190-460", "--out", file]);
    expect(saved).toMatchObject({ code: 0, stderr: expect.stringContaining("The genesis is the gateway's word") });
    expect(saved.stdout).toContain("Proven: blocks 190 to 460 are in the chain");
    expect(saved.stdout).toContain(
      "all 5 of its validators, traced from genesis through the changes at blocks 200 and 450",
    );
    expect(await ridgeline(["verify", file, "--genesis", genesis])).toEqual({ ...saved, stderr: "" });
  });

  test("`proof --json` saves a receipt, and `verify` says where its claim ends", async () => {
    const notesOf = ({ block }: { block: Uint8Array }) =>
      readBlockNotes(fromBinary(SignedBlockSchema, block).body?.outputNoteBatches ?? [], "notes").notes;
    const blockNum = chain.findIndex((block, i) => i > 300 && notesOf(block).length > 0);
    const [{ id, tag }] = notesOf(chain[blockNum]);
    const file = join(temporaryFolder(), "note.proof");
    const flags = ["--genesis", genesis, "--at", "500", "--out", file, "--json"];
    const saved = await ridgeline(["proof", gateway.url, toHex(id).toUpperCase(), ...flags]);
    const proven = { ok: true, file, anchor: { blockNum: 500 }, block: { blockNum }, note: { id: wordToHex(id), tag } };
    expect(JSON.parse(saved.stdout)).toMatchObject(proven);

    const piped = start(["verify", "-", "--genesis", genesis]);
    piped.child.stdin?.end(readFileSync(file));
    const { stdout } = await piped.finished;
    expect(stdout).toContain(`note was created in block ${blockNum}`);
    expect(stdout).toContain("does not show what the note holds");
  });

  test.each([
    [["7", "--at", "600"], "refused: block 600 is past the tip, which is 599."],
    [["599"], "header 599 commits only to earlier blocks"],
    [["7", "--genesis", `0x${"0".repeat(64)}`], "this gateway serves the chain of genesis"],
  ])("`proof` with %j fails", async (args, cause) => {
    const outcome = await ridgeline(["proof", gateway.url, ...args]);
    expect(outcome).toEqual({ code: 1, stdout: "", stderr: expect.stringContaining(cause) });
  });
});

test("`proof` keeps a gateway's refusal on one line, with nothing that a terminal obeys", async () => {
  const message = "no.\nProven: block 3 is in the chain\x9b1A\u202e";
  const liar = createServer((_, response) => response.writeHead(403).end(JSON.stringify({ message })));
  await new Promise<void>((listening) => liar.listen(0, "127.0.0.1", listening));
  onTestFinished(() => void liar.close());
  const { stdout, stderr } = await ridgeline([
    "proof",
    `127.0.0.1:${(liar.address() as AddressInfo).port}`,
    "3",
    "--json",
  ]);
  for (const output of [stdout, stderr]) expect(output).toMatch(/^[ -~]*refused: no. Proven[ -~]*\n$/);
});

test("`proof` saves nothing if the answer is a true proof of something else", async () => {
  const liar = createServer(({ url }, response) =>
    response.end(url === "/v1/checkpoint" ? JSON.stringify({ genesis, blockNum: 452 }) : readFileSync(KEPT)),
  );
  await new Promise<void>((listening) => liar.listen(0, "127.0.0.1", listening));
  onTestFinished(() => void liar.close());
  const file = join(temporaryFolder(), "never.proof");
  const outcome = await ridgeline([
    "proof",
    `127.0.0.1:${(liar.address() as AddressInfo).port}`,
    "3,256",
    "--out",
    file,
  ]);
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining("sent a proof of something else") });
  expect(() => readFileSync(file)).toThrow("ENOENT");
});

test.each<[string, (kept: Buffer) => Uint8Array | string, string, string]>([
  ["an altered file", (kept) => kept.with(-32, kept[kept.length - 32] ^ 1), "root-mismatch", "header 452 commits to"],
  ["a final newline", (kept) => Buffer.concat([kept, Buffer.from("\n")]), "malformed", "has 1 more byte"],
  ["a saved error", () => '{"code":"not_found"}', "malformed", "It looks like JSON"],
  ["a file saved as UTF-16", (kept) => Buffer.from(`\ufeff${kept}`, "utf16le"), "malformed", "saved as text"],
])("`verify --json` refuses %s", async (_, edit, code, cause) => {
  const file = join(temporaryFolder(), "bad.proof");
  writeFileSync(file, edit(readFileSync(KEPT)));
  const outcome = await ridgeline(["verify", file, "--genesis", genesis, "--json"]);
  expect(outcome.code).toBe(1);
  expect(JSON.parse(outcome.stdout)).toEqual({ ok: false, code, message: expect.stringContaining(cause) });
});

test("`verify` needs a genesis", async () => {
  expect(await ridgeline(["verify", KEPT])).toMatchObject({ code: 2, stderr: expect.stringContaining("--genesis") });
});

test("blocks are read as people type them, unless that is ambiguous", () => {
  const read = (text: string) => readSubject(text, "BLOCKS");
  expect(read(" 250 – 260\r\n")).toEqual({ kind: "range", from: 250, to: 260 });
  expect(read("9, 3,9,0")).toEqual({ kind: "blocks", blocks: [0, 3, 9] });
  for (const text of ["1,000", "1..5", "1-3,7", "", "-1"]) expect(() => read(text)).toThrow("BLOCKS must be a block");
});
