// The client's own cost of scanning 10,000 blocks: node test/bench/scan.ts CHAIN_FILE [BLOCKS]
//
// That many busy blocks would take a gateway a long time to load. So the blocks of a shorter chain file are repeated
// under new headers, and their downloads are encoded in this process, whose time for that is left out.
import { Client } from "#client";
import { Forge } from "#forge";
import { type BlockContents, parseDownloadPath, type Span, TransactionsEncoder } from "#protocol/downloads";
import type { BlockHeader } from "#protocol/messages";
import { forgedNode } from "../support/client.ts";
import { decode, follow } from "../support/follow.ts";

const [path, count = "10000"] = process.argv.slice(2);
const bodies = follow(path)
  .slice(1)
  .map(({ bytes, verified }) => ({ ...decode(bytes), notes: verified.notes }));

const chain = new Forge();
const contents: BlockContents[] = [{ header: chain.tip.header, notes: [], transactions: [] }];
while (contents.length < Number(count)) {
  const { header: source, body, notes } = bodies[(contents.length - 1) % bodies.length];
  const { noteRoot, txCommitment } = source as BlockHeader;
  const { header } = chain.block({ tamper: (block) => Object.assign(block.header, { noteRoot, txCommitment }) });
  contents.push({ header, notes, transactions: body?.transactions ?? [] });
}

function fileOf(span: Span): Uint8Array<ArrayBuffer> {
  const encoder = new TransactionsEncoder(span);
  for (let at = span.from; at <= span.to && !encoder.isTooLarge; at++) encoder.add(contents[at]);
  return encoder.finish();
}

const cpuMs = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000;
const node = forgedNode(chain);
let [serverMs, requests, bytes] = [0, 0, 0];
const client = new Client({
  ...node,
  scan: true,
  maxAge: Number.POSITIVE_INFINITY,
  timeoutMs: 600_000,
  fetch(url, init) {
    const start = cpuMs();
    const download = parseDownloadPath(new URL(url).pathname)?.download;
    const file = download?.kind === "transactions" ? fileOf(download) : undefined;
    const response = file ? Promise.resolve(new Response(file)) : node.fetch(url, init);
    serverMs += cpuMs() - start;
    requests++;
    bytes += file?.length ?? 0;
    return response;
  },
});
// One note is looked for, so that every note's ID and every nullifier has to be compared.
const [{ id, tag }] = contents.flatMap(({ notes }) => notes.slice(0, 1)) as (typeof bodies)[number]["notes"];
await client.track({ notes: [{ id, tag, nullifier: id }] });
const start = cpuMs();
const { notes } = await client.sync();
console.log({
  blocks: contents.length,
  transactions: contents.reduce((sum, { transactions }) => sum + transactions.length, 0),
  clientCpuMs: Math.round(cpuMs() - start - serverMs),
  requests,
  bytes,
  unspentIn: notes.committed[0].unspentIn,
});
