import { equalBytes } from "#merkle/bytes";
import { deltaNodes, pathNodes } from "#merkle/mmr";
import { FinalityLevel, NodeService } from "#protocol/messages";
import { fixed32, NOTHING, nested, varint, words } from "#store/answers";
import { configAt } from "#store/format";
import { type ChainView, signatureFields } from "#store/read";
import { invalid } from "../http/errors.ts";
import { unary } from "../rpc/method.ts";

const FUTURE_BLOCK = 2;

/** Past the tip, the answer is empty and no error. The path is for the MMR that includes the tip. */
export const getBlockHeaderByNumber = unary(NodeService.method.getBlockHeaderByNumber, async (request, call) => {
  const view = await call.view.reaching(request.blockNum ?? 0);
  const blockNum = request.blockNum ?? view.tip;
  if (blockNum > view.tip) return { fields: [] };

  const fields = [nested(1, [(await view.entry(blockNum)).header])];
  if (request.includeMmrProof) {
    const forest = view.tip + 1;
    fields.push(nested(2, words(1, await view.nodes(pathNodes(blockNum, forest)))), fixed32(3, forest));
  }
  if (request.includeProtocolConfig) fields.push(nested(4, [configAt(view.edge, blockNum).bytes]));
  return { fields, isFinal: request.blockNum !== undefined && !request.includeMmrProof };
});

export const getBlockByNumber = unary(NodeService.method.getBlockByNumber, async ({ blockNum, includeProof }, call) => {
  const view = await call.view.orFresh(({ tip, provenTip }) => blockNum <= (includeProof ? provenTip : tip));
  if (blockNum > view.tip) return { fields: [] };

  const entry = await view.entry(blockNum);
  // Genesis is proven by definition, and has no proof.
  const hasProof = includeProof && blockNum > 0 && blockNum <= view.provenTip;
  const proof = hasProof ? await call.reader.openObject(view.keys.proof(blockNum)) : undefined;
  await call.reader.hold(entry.blockLength + (proof?.size ?? 0));
  const [block, proofBytes] = await Promise.all([view.signedBlock(blockNum, entry), proof?.bytes()]);
  const fields = [nested(1, block), proofBytes ? nested(2, [proofBytes]) : NOTHING];
  return { fields, isFinal: !includeProof || blockNum <= view.provenTip };
});

/** The client has block `from`, so `from + 1` leaves. The delta leads to the leaves under the target's header. */
export const syncChainMmr = unary(NodeService.method.syncChainMmr, async (request, call) => {
  const from = request.currentClientBlockHeight;
  const targetOf = (view: ChainView) => (request.finalityLevel === FinalityLevel.PROVEN ? view.provenTip : view.tip);
  const view = await call.view.orFresh((candidate) => from <= targetOf(candidate));
  const to = targetOf(view);
  if (from > to) {
    throw invalid(
      FUTURE_BLOCK,
      `start block is not known: current client block height ${from} is greater than chain tip ${to}`,
    );
  }

  const entry = await view.entry(to);
  const delta = from < to ? await view.nodes(deltaNodes(from + 1, to)) : [];
  const config = configAt(view.edge, to);
  const clientHasConfig = from > 0 && equalBytes(configAt(view.edge, from).commitment, config.commitment);
  return {
    fields: [
      nested(1, [fixed32(1, from), fixed32(2, to)]),
      nested(2, [varint(1, to), ...words(2, delta)]),
      nested(3, [entry.header]),
      ...signatureFields(4, entry),
      clientHasConfig ? NOTHING : nested(5, [config.bytes]),
    ],
  };
});
