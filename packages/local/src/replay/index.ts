// A stand-in for a node, which serves the blocks of a chain file to a follower. `ridgeline serve` and the tests use it.

export { type ChainBlock, parseChain } from "./chain.ts";
export { BUNDLED_CHAIN, readChain, writeChain } from "./chain-file.ts";
export { Replay } from "./replay.ts";
export { serveReplay } from "./server.ts";
