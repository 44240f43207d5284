// The soak's upstream, in a process that can be killed. Its tip follows the clock, so it grows while it is down too.
import { serveReplay } from "#local/replay";
import { replayWithProofs } from "../reference/refnode.ts";
import { readChain } from "../support/chains.ts";

const [file, ...numbers] = process.argv.slice(2);
const [port, startedAt, blockMs, proven] = numbers.map(Number);
const chain = readChain(file);
const due = () => Math.max(0, Math.min(chain.length - 1, Math.floor((Date.now() - startedAt) / blockMs)));

const replay = replayWithProofs(chain, due(), proven);
setInterval(() => replay.release(Math.max(0, due() - replay.tip)), blockMs);
console.log(`The upstream is serving ${(await serveReplay(replay, port)).url}`);
