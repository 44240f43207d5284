import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import {
  ExecutionProofSchema,
  ProofSubscriptionRequestSchema,
  ProofSubscriptionResponseSchema,
} from "#protocol/messages";
import { log, messageOf, type Upstream, UpstreamCall, UpstreamError } from "#shared";
import { pause } from "#store/read";
import type { Ledger } from "./ledger.ts";

/** How soon the loop notices that its round is over, or that the block of a proof has been committed. */
const TICK_MS = 50;

/**
 * Stores block proofs in an unbroken run behind the committed tip. They are opaque: Miden's block kernel proves
 * nothing yet, so there is nothing to check. No failure here holds up a block.
 */
export class ProofFollower {
  /** Every proof from block 1 to this one is in R2. */
  provenBlockNum = 0;
  #lastProblem: string | undefined;

  /** Runs while `going()`, and never throws. */
  async follow(upstream: Upstream, ledger: Ledger, retry: number, going: () => boolean): Promise<void> {
    this.provenBlockNum = Math.max(this.provenBlockNum, ledger.publisher.published?.provenBlockNum ?? 0);
    for (let failures = 0; going(); failures++) {
      try {
        await this.#subscribe(upstream, ledger, going);
      } catch (error) {
        const problem = messageOf(error);
        if (problem !== this.#lastProblem) log("info", "proofs-paused", `no proofs for now: ${problem}`);
        this.#lastProblem = problem;
        const until = Date.now() + retry * 2 ** failures;
        while (going() && Date.now() < until) await pause(TICK_MS);
      }
    }
  }

  async #subscribe(upstream: Upstream, ledger: Ledger, going: () => boolean): Promise<void> {
    const request = create(ProofSubscriptionRequestSchema, { blockFrom: this.provenBlockNum + 1 });
    const call = new UpstreamCall(upstream, "ProofSubscription", toBinary(ProofSubscriptionRequestSchema, request));
    try {
      while (going()) {
        const message = await call.next(TICK_MS);
        if (message === "quiet") continue;
        if (message === "end") throw new UpstreamError("it ended the subscription");
        const { blockNum, proof } = fromBinary(ProofSubscriptionResponseSchema, message, { readUnknownFields: false });
        if (blockNum !== this.provenBlockNum + 1 || !proof?.encoded.length) {
          throw new UpstreamError(`it sent something else than the proof of block ${this.provenBlockNum + 1}`);
        }
        while (going() && blockNum > ledger.tip) await pause(TICK_MS);
        if (!ledger.edge || blockNum > ledger.tip) return;
        await ledger.objects.addProof(ledger.edge.genesis, blockNum, toBinary(ExecutionProofSchema, proof));
        this.provenBlockNum = blockNum;
      }
    } finally {
      call.close();
    }
  }
}
