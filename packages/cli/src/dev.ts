// What `serve --dev` reads and prints.
import { MAX_BLOCK_SECONDS, MIN_BLOCK_SECONDS, type TestChain } from "#local/chain";
import { DEFAULT_RPC } from "./light-client.ts";
import { invalid, type Reader } from "./values.ts";

export const readBlockTime: Reader<number> = (text, name) => {
  const seconds = /^\d*\.?\d+s?$/.test(text.trim()) ? Number.parseFloat(text) : Number.NaN;
  if (seconds >= MIN_BLOCK_SECONDS && seconds <= MAX_BLOCK_SECONDS) return seconds;
  throw invalid(name, `from ${MIN_BLOCK_SECONDS} to ${MAX_BLOCK_SECONDS} seconds`, text);
};

export function devBanner({ url, grpcUrl, genesis, faucet }: TestChain, blockTime: number | undefined): string {
  const rpc = url === DEFAULT_RPC ? "" : ` --rpc ${url}`;
  return [
    `Ridgeline is serving ${url}, a test chain with a block ${blockTime ? `every ${blockTime} s` : "for each transaction"}.`,
    `Native gRPC is at ${grpcUrl}.`,
    "It does not check proofs, so anyone who can reach it can forge any transaction. There are no fees.",
    `  genesis  ${genesis}`,
    `  token    DEV, with 6 decimals, from the faucet ${faucet}`,
    "To make a wallet with Miden's client, pay it some DEV, and see the payment:",
    `  miden-client init --local --network ${grpcUrl} --note-transport-endpoint ${grpcUrl}`,
    "  miden-client new-wallet",
    `  ridgeline pay ADDRESS 100${rpc}`,
    `  ridgeline sync --account ADDRESS${rpc} --genesis ${genesis}`,
  ].join("\n");
}
