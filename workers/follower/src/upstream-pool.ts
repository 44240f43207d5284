import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { toHex, wordToHex } from "#merkle/bytes";
import { BlockProducerStatusSchema, StatusResponseSchema } from "#protocol/messages";
import { readWord } from "#protocol/wire";
import { callUnary, type Fetch, type Settings, type Upstream, UpstreamError } from "#shared";
import { NOTHING } from "#store/answers";

/** Short enough that a mended upstream is followed again within a minute. */
const MAX_BACKOFF_MS = 30_000;
const MAX_BLOCK_PRODUCER_BYTES = 512;

/** What an upstream claims. None of it is trusted: it only decides whom to ask. */
export interface UpstreamClaims {
  genesis: string;
  tip: number;
  /** The BlockProducerStatus message, in hex. */
  blockProducer?: string;
}

interface Member extends Upstream {
  failures: number;
  failedAt: number;
  retryAt: number;
}

/** The configured upstreams: which one is in use, and when each may be tried again. */
export class UpstreamPool {
  readonly #members: Member[];
  readonly #retry: number;
  #index = 0;

  constructor({ upstreams, upstreamToken: token, retry }: Settings, fetch: Fetch) {
    this.#members = upstreams.map((url) => ({ url, token, fetch, failures: 0, failedAt: 0, retryAt: 0 }));
    this.#retry = retry;
  }

  get index(): number {
    return this.#index;
  }

  get current(): Upstream {
    return this.#members[this.#index];
  }

  /** How long an upstream may be silent before it is asked why. */
  get patience(): number {
    return 10 * this.#retry;
  }

  succeed(): void {
    this.#members[this.#index].failures = 0;
  }

  /** Backs off from the upstream in use and turns to the one that is due first. Returns how long to wait for it. */
  fail(): number {
    const failed = this.#members[this.#index];
    failed.failedAt = Date.now();
    failed.retryAt = failed.failedAt + Math.min(this.#retry * 2 ** failed.failures++, 30 * this.#retry, MAX_BACKOFF_MS);
    const due = Math.min(...this.#members.map(({ retryAt }) => retryAt));
    this.#index = this.#members.findIndex(({ retryAt }) => retryAt === due);
    return Math.max(0, due - Date.now());
  }

  async claims(upstream = this.current): Promise<UpstreamClaims> {
    const answer = await callUnary(upstream, "Status", NOTHING, this.patience / 2);
    try {
      const status = fromBinary(StatusResponseSchema, answer, { readUnknownFields: false });
      const producer = status.blockProducer && toBinary(BlockProducerStatusSchema, status.blockProducer);
      return {
        genesis: wordToHex(readWord(status.genesisCommitment, "genesis_commitment")),
        tip: status.chainTip,
        blockProducer: producer && producer.length <= MAX_BLOCK_PRODUCER_BYTES ? toHex(producer) : undefined,
      };
    } catch (cause) {
      throw new UpstreamError("its answer to Status is not a Miden node's", { cause });
    }
  }

  /**
   * Turns to another upstream of this chain that claims a tip above `blockNum`, if there is one that has not failed in
   * the last `cleanFor` ms. A false claim costs its maker that record.
   */
  async turnToOneAhead(genesis: string, blockNum: number, cleanFor: number): Promise<boolean> {
    for (const [index, member] of this.#members.entries()) {
      if (index === this.#index || Date.now() < Math.max(member.retryAt, member.failedAt + cleanFor)) continue;
      const claims = await this.claims(member).catch(() => undefined);
      if (!claims) member.failedAt = Date.now();
      if (claims?.genesis !== genesis || claims.tip <= blockNum) continue;
      this.#index = index;
      return true;
    }
    return false;
  }
}
