// Proofs that several leaves are in an MMR, either a run of them or a list. One layout decides which nodes a proof
// holds, so the gateway that cuts a proof and the client that verifies it cannot disagree.

export {
  type MultiProof,
  multiProofNodes,
  type NodeReader,
  proveMulti,
  proveRange,
  type RangeProof,
  rangeProofNodes,
} from "./layout.ts";
export { verifyMulti, verifyRange } from "./verify.ts";
