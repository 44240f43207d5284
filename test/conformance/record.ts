// `npm run record:conformance`: asks the real node again. No gateway takes part.
import { answerOf, followUps } from "../reference/answer.ts";
import { cases } from "../reference/cases.ts";
import { grpcWeb } from "../reference/grpc-web.ts";
import { startRefnode } from "../reference/refnode.ts";
import { RECORDED } from "../reference/scenarios.ts";
import { digestOf, nameOf, type Recording, writeRecording } from "./recording.ts";

for (const { name, proven, stops, ...scenario } of RECORDED) {
  const chain = await scenario.chain();
  const node = await startRefnode(chain, { head: stops[0].tip, proven });
  try {
    for (const { tip, ...sampling } of stops) {
      const recording: Recording = new Map();
      const queue = cases(chain, await node.growTo(tip), sampling);
      for (const call of queue) {
        const answer = await answerOf(grpcWeb(node.url), call);
        recording.set(nameOf(call), digestOf(answer));
        queue.push(...followUps(call, answer));
      }
      writeRecording(name, tip, recording);
      console.log(`${name} at ${tip}: ${recording.size} answers`);
    }
  } finally {
    await node.close();
  }
}
