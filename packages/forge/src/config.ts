import { create, toBinary } from "@bufbuild/protobuf";
import { type Word, wordOf } from "#merkle/bytes";
import { protocolConfigCommitment } from "#protocol/block";
import { type ProtocolConfig, ProtocolConfigSchema } from "#protocol/messages";
import { fungible, publicAccount, wordMessage } from "./values.ts";

export interface Config {
  bytes: Uint8Array;
  commitment: Word;
}

/** A well-formed protocol config that names no real kernel. Each variant has its own commitment. */
export function protocolConfig(variant: number): Config {
  const root = (n: number) => wordMessage(wordOf(variant, n, 0, 1));
  const kernel = (n: number) => ({ mainProc: root(n), kernelProcs: [root(n + 1), root(n + 2)] });
  const config = create(ProtocolConfigSchema, {
    feeAssetId: wordMessage(fungible(publicAccount("fee faucet"), 0)[0]),
    txKernel: kernel(10),
    batchKernel: kernel(20),
    blockKernel: kernel(30),
    proofVerification: {
      vmVerifierRoot: root(1),
      precompileVerifierRoot: root(2),
      securityPolicy: { securityEstimatorRoot: root(3), minimumBits: 96 },
    },
  });
  return configOf(config);
}

export const configOf = (config: ProtocolConfig): Config => ({
  bytes: toBinary(ProtocolConfigSchema, config),
  commitment: protocolConfigCommitment(config),
});
