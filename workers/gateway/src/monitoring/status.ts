import { fromBinary } from "@bufbuild/protobuf";
import { wordToHex } from "#merkle/bytes";
import { nodeInTile } from "#merkle/mmr";
import { BlockHeaderSchema } from "#protocol/messages";
import type { Settings } from "#shared";
import type { ChainEdge, PublishedCheckpoint } from "#store/format";
import { healthOf } from "./health.ts";
import type { Machine } from "./machine.ts";
import { lagOf } from "./outlook.ts";
import { RECENT_BLOCKS, type RecentBlock, type Status } from "./status-body.ts";

/** All that the page and the metrics show. It comes from the checkpoint alone, so it is there when D1 is not. */
export function statusOf(
  checkpoint: PublishedCheckpoint | undefined,
  { genesis, upstreams, databaseBytes }: Settings,
  machine?: Machine,
): Status {
  const health = healthOf(checkpoint, genesis, machine);
  const { ok, cause, fault, conflict, proofLag, catchUp, filling, pool, warning } = health;
  const status: Status = { ok, cause, fault, conflict, proofLag, catchUp, filling, pool, warning, now: Date.now() };
  status.source = machine?.source;
  if (!checkpoint) return status;

  const { edge, provenBlockNum, report } = checkpoint;
  const { upstreamBlockNum } = report;
  status.follower = {
    reportedAt: report.publishedAt,
    upstream: report.upstream + 1,
    upstreams: upstreams.length,
    upstreamBlockNum,
    lag: lagOf(upstreamBlockNum, edge?.blockNum ?? -1),
    faults: report.faults,
    databaseBytes: report.databaseBytes,
    databaseLimitBytes: databaseBytes,
  };
  if (edge && (!genesis || edge.genesis === genesis)) {
    const { blockNum, totals } = edge;
    status.chain = { genesis: edge.genesis, blockNum, provenBlockNum, totals, recent: recentBlocks(edge) };
  }
  return status;
}

function recentBlocks({ bundle, blockNum: tip }: ChainEdge): RecentBlock[] {
  return Array.from({ length: Math.min(RECENT_BLOCKS, bundle.count) }, (_, age) => {
    const blockNum = tip - age;
    const { header, noteCount, blockLength } = bundle.entry(blockNum);
    return {
      blockNum,
      commitment: wordToHex(nodeInTile(bundle.tile, { height: 0, index: blockNum })),
      timestamp: fromBinary(BlockHeaderSchema, header).timestamp,
      notes: noteCount,
      bytes: blockLength,
    };
  });
}
