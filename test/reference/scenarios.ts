import { type ChainBlock, EDGES_CHAIN, REAL_CHAIN, readChain } from "../support/chains.ts";
import type { Sampling } from "./cases.ts";

export interface Scenario {
  name: string;
  chain(): readonly ChainBlock[] | Promise<readonly ChainBlock[]>;
  /** The last block with a proof. */
  proven: number;
  /** Where the chain pauses for a comparison. At the last stop, the gateway has lost its upstream. */
  stops: (Sampling & { tip: number })[];
}

/** The scenarios whose answers test/conformance holds. */
export const RECORDED: Scenario[] = [
  { name: "real", chain: () => readChain(REAL_CHAIN), proven: 100, stops: [{ tip: 315 }] },
  {
    name: "edges",
    chain: () => readChain(EDGES_CHAIN),
    proven: 200,
    stops: [...[0, 1, 511, 512, 513].map((tip) => ({ tip, seed: 100 + tip, rounds: 3 })), { tip: 599 }],
  },
];
