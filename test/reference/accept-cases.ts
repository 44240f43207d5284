import type { Call } from "./grpc-web.ts";

const MIDEN = "application/vnd.miden";
const OTHER_CHAIN = `0x${"01".repeat(32)}`;

const WRITES = ["SubmitProvenTx", "SubmitProvenTxBatch", "RegisterAccount"];

/** How the node's refusals of an Accept header begin. Miden's client tells them apart by these words. */
export const ACCEPT_REFUSALS = [
  `server does not support any of the specified ${MIDEN} content types`,
  "genesis value failed to parse",
  "a Q value was invalid",
  "accept header's media type could not be parsed",
  "Accept header with 'genesis' parameter is required for write RPC methods",
];

/** Headers on which the gateway must agree with the node. No write here gets far enough to be forwarded. */
export function* acceptCases(genesis: string): Generator<Call> {
  const parameters = [
    "version=0.18.0",
    "version=whatever",
    `genesis=${genesis}`,
    `genesis="${genesis}"`,
    `GENESIS=${genesis}`,
    `genesis=0x${genesis.slice(2).toUpperCase()}`,
    `version=0.18.0; genesis=${genesis};`,
    `genesis=${OTHER_CHAIN}`,
    `genesis=${genesis.slice(2)}`,
    `genesis=${genesis.slice(0, -2)}`,
    `genesis=${genesis}00`,
    `genesis=0x${"ff".repeat(32)}`,
    "genesis=main",
    ...["1", "1.000", "0.001", '"0.5"', "0", "0.", "0.000", "1.5", "0.1234", "high"].map((q) => `q=${q}`),
    "q=0; genesis=main",
    "",
    "version",
  ];
  const reads = [
    ...["", "*/*", "*/vnd.miden", MIDEN, `${MIDEN}+grpc`, `${MIDEN}+json`, "application/*", "text/html", "miden"],
    ...parameters.map((parameter) => `${MIDEN}; ${parameter}`),
    `*/*; genesis=${OTHER_CHAIN}`,
    `${MIDEN},`,
    `text/html, ${MIDEN}; q=0.1`,
    `${MIDEN}; genesis=${OTHER_CHAIN}, ${MIDEN}; genesis=${genesis}`,
    `${MIDEN}; genesis=main, ${MIDEN}`,
    `${MIDEN}; q=7, ${MIDEN}; genesis=main`,
    `${MIDEN}, miden`,
    `miden, ${MIDEN}`,
    `application/grpc-web+proto, ${MIDEN}; genesis=${OTHER_CHAIN}`,
  ];
  for (const accept of reads) yield { method: "Status", request: {}, accept };
  yield { method: "BlockSubscription", request: {}, take: 1, accept: `${MIDEN}; genesis=${OTHER_CHAIN}` };

  const unnamed = [undefined, "*/*", MIDEN, `${MIDEN}; genesis=${OTHER_CHAIN}`, `${MIDEN}; genesis=${genesis}; q=0`];
  for (const method of WRITES) for (const accept of unnamed) yield { method, request: {}, accept };
}
