// Blocks as the live feed carries them, made from a chain's bytes without the follower.
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { concat, equalBytes } from "#merkle/bytes";
import { headerCommitments, readBlockNotes, readTransaction } from "#protocol/block";
import { encodeDigest, type LiveBlock } from "#protocol/live";
import { BlockHeaderSchema, SignedBlockSchema } from "#protocol/messages";
import { readWord, readWords, required } from "#protocol/wire";

const NOTHING = new Uint8Array();

/** The blocks of the digest feed, from genesis on. */
export function liveBlocksOf(chain: readonly { block: Uint8Array; config: Uint8Array }[]): LiveBlock[] {
  return chain.map(({ block, config }, blockNum) => {
    const signed = fromBinary(SignedBlockSchema, block);
    const [header, body] = [required(signed.header, "header"), required(signed.body, "body")];
    return {
      blockNum,
      commitment: headerCommitments(header).commitment,
      parent: readWord(header.prevBlockCommitment, "parent").slice(),
      header: toBinary(BlockHeaderSchema, header),
      signatures: concat(signed.signatures.map(({ signature }) => required(signature.value, "signature"))),
      config: blockNum > 0 && equalBytes(config, chain[blockNum - 1].config) ? NOTHING : config,
      digest: encodeDigest({
        notes: readBlockNotes(body.outputNoteBatches, "notes").notes,
        nullifiers: readWords(body.createdNullifiers, "nullifiers"),
        transactions: body.transactions.map((each) => readTransaction(each, "transaction")),
      }),
      transactions: NOTHING,
    };
  });
}
