import { fromBinary } from "@bufbuild/protobuf";
import { wordToHex } from "#merkle/bytes";
import { nodeInTile } from "#merkle/mmr";
import { BlockHeaderSchema } from "#protocol/messages";
import type { Settings } from "#shared";
import type { ChainEdge, Checkpoint, Fault } from "#store/format";
import { healthOf } from "./health.ts";
import { RECENT_BLOCKS, type RecentBlock, type Status } from "./status-body.ts";

/** It cannot be raised: developers.cloudflare.com/d1/platform/limits */
const D1_LIMIT_BYTES = 10e9;

/** All that the page and the metrics show. It comes from the checkpoint alone, so it is there when D1 is not. */
export function statusOf(checkpoint: Checkpoint | undefined, { genesis, upstreams }: Settings, local?: Fault): Status {
  const { ok, cause, fault, conflict } = healthOf(checkpoint, genesis, local);
  const status: Status = { ok, cause, fault, conflict, now: Date.now() };
  if (!checkpoint) return status;

  const { edge, provenBlockNum, report } = checkpoint;
  const { upstreamBlockNum } = report;
  status.follower = {
    reportedAt: report.publishedAt,
    upstream: report.upstream + 1,
    upstreams: upstreams.length,
    upstreamBlockNum,
    lag: upstreamBlockNum === undefined ? undefined : Math.max(0, upstreamBlockNum - (edge?.blockNum ?? -1)),
    faults: report.faults,
    databaseBytes: report.databaseBytes,
    databaseLimitBytes: D1_LIMIT_BYTES,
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
