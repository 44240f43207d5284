import { readFileSync } from "node:fs";
import { fromBinary } from "@bufbuild/protobuf";
import { Frontier, hashPeaks } from "#merkle/mmr";
import {
  type BlockContext,
  libsecp256k1,
  protocolConfigCommitment,
  type VerifiedBlock,
  verifyBlock,
} from "#protocol/block";
import { ProtocolConfigSchema, SignedBlockSchema } from "#protocol/messages";
import { readChain } from "./chains.ts";

const wasm = new URL("secp256k1.wasm", import.meta.resolve("tiny-secp256k1"));
export const verify = libsecp256k1(new WebAssembly.Module(readFileSync(wasm)));

/** Decodes a copy, so that the result can be tampered with. */
export const decode = (bytes: Uint8Array) => fromBinary(SignedBlockSchema, new Uint8Array(bytes));

export interface Step {
  bytes: Uint8Array;
  context: BlockContext;
  verified: VerifiedBlock;
}

/** Verifies a chain file from genesis, as a follower with no storage would. */
export function follow(path: string, blockCount?: number): Step[] {
  const frontier = new Frontier();
  const configs = new Map<Uint8Array, Uint8Array>();
  let parent: VerifiedBlock | undefined;
  return readChain(path)
    .slice(0, blockCount)
    .map(({ block: bytes, config }) => {
      const configCommitment =
        configs.get(config) ?? protocolConfigCommitment(fromBinary(ProtocolConfigSchema, config));
      configs.set(config, configCommitment);
      const chainCommitment = hashPeaks(frontier.forest, frontier.peaks());
      const context = { parent, chainCommitment, protocolConfigCommitment: configCommitment, verify };
      parent = verifyBlock(decode(bytes), context);
      frontier.append(parent.commitment);
      return { bytes, context, verified: parent };
    });
}
