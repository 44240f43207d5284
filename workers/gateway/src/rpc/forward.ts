// The seven calls that only a sequencer can answer. Nothing of the caller's goes upstream but the message and Accept.
import { type DescMethod, fromBinary } from "@bufbuild/protobuf";
import { NodeService } from "#protocol/messages";
import { callUnary, UpstreamError, UpstreamStatus, UpstreamTimeout } from "#shared";
import type { ChainView } from "#store/read";
import type { Scope } from "../http/context.ts";
import { codeNamed, Refusal } from "../http/errors.ts";

const UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

export interface Forwarded {
  kind: "forwarded";
  descriptor: DescMethod;
  /** It changes the chain: it must name the genesis, and is sent once, whatever happens. */
  isWrite: boolean;
}

const { method } = NodeService;
const forwarded =
  (isWrite: boolean) =>
  (descriptor: DescMethod): Forwarded => ({ kind: "forwarded", descriptor, isWrite });

export const FORWARDED: readonly Forwarded[] = [
  ...[method.submitProvenTx, method.submitProvenTxBatch, method.registerAccount].map(forwarded(true)),
  ...[
    method.getTransactionEncryptionKey,
    method.isAccountAllowed,
    method.isInvitationCodeValid,
    method.getNetworkNoteStatus,
  ].map(forwarded(false)),
];

/** The caller's own deadline, where that is sooner than ours. */
function deadlineOf(headers: Headers, ours: number): number {
  const timeout = headers.get("grpc-timeout") ?? `${headers.get("connect-timeout-ms")}m`;
  const [, amount, unit] = timeout.match(/^(\d{1,10})([HMSmun])$/) ?? [];
  return amount ? Math.min(ours, Math.ceil(Number(amount) * UNIT_MS[unit])) : ours;
}

/** Calls the upstream that the follower is using, and returns its answer as received. */
export async function forward(
  { descriptor, isWrite }: Forwarded,
  message: Uint8Array,
  { headers, accept, json }: { headers: Headers; accept: string | undefined; json: boolean },
  { settings, view, fetch, limits }: Scope & { view: ChainView | undefined },
): Promise<Uint8Array> {
  const deadline = deadlineOf(headers, limits.forwardMs);
  if (deadline === 0) throw new Refusal("deadline_exceeded", "the call's timeout is 0, so it was not forwarded");
  const url = settings.upstreams[view?.checkpoint.report.upstream ?? 0] ?? settings.upstreams[0];
  try {
    const upstream = { url, token: settings.upstreamToken, fetch };
    const answer = await callUnary(upstream, descriptor.name, message, deadline, { headers: accept ? { accept } : {} });
    if (json) checkDecodes(descriptor, answer);
    return answer;
  } catch (error) {
    if (error instanceof UpstreamStatus) {
      throw new Refusal(codeNamed(error.code), error.text, { details: error.details, retryAfter: error.retryAfter });
    }
    if (!(error instanceof UpstreamError)) throw error;
    const outcome = isWrite ? "; whether it took the request is unknown" : "";
    throw new Refusal(
      error instanceof UpstreamTimeout ? "deadline_exceeded" : "unavailable",
      `the upstream node failed: ${error.message}${outcome}`,
    );
  }
}

/** Only a JSON caller's answer is decoded, and then its faults are the upstream's. */
function checkDecodes({ output }: DescMethod, answer: Uint8Array): void {
  try {
    fromBinary(output, answer);
  } catch (cause) {
    throw new UpstreamError(`its answer is no ${output.name}`, { cause });
  }
}
