// `npm run bench:live`: what the follower is billed for when blocks come one at a time, from its own log.

import { launchGateway } from "#local/gateway";
import { Replay, serveReplay } from "#local/replay";
import { Cleanup, waitForBlock } from "#system";
import { benchChain, printTable } from "./setup.ts";

const START = 4000;
const LIVE_BLOCKS = 1000;
const FIGURES = { d1: "D1 calls", rowsWritten: "D1 rows written", r2: "R2 calls, the checkpoint aside" };

type Round = Record<"blockNum" | "blocks" | keyof typeof FIGURES, number>;

const cleanup = new Cleanup();
try {
  const replay = new Replay(await benchChain(20_000), { tip: START });
  const rounds: Round[] = [];
  const { url } = cleanup.add(
    await launchGateway({
      vars: { UPSTREAMS: cleanup.add(await serveReplay(replay)).url, PUBLISH_INTERVAL_MS: "0", CHECKPOINT_TTL_MS: "0" },
      onLog: ({ event, line }) => event === "round" && rounds.push(JSON.parse(line)),
    }),
  );
  await waitForBlock(url, START);
  while (replay.tip < START + LIVE_BLOCKS) await waitForBlock(url, replay.release());

  // Until the history window has passed, the pruning is that of the catch-up.
  const live = rounds.filter(({ blockNum, blocks }) => blockNum - blocks > START + 160);
  const total = (figure: keyof Round) => live.reduce((sum, round) => sum + round[figure], 0);
  printTable([
    [`Over ${total("blocks")} live blocks`, "A block"],
    ...Object.entries(FIGURES).map(([figure, name]) => [name, total(figure as keyof Round) / total("blocks")]),
  ]);
} finally {
  await cleanup.close();
}
