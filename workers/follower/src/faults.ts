import type { FrameTooLargeError } from "#protocol/grpc-web";
import { type BlockCheck, BlockError } from "#protocol/wire";
import { UpstreamError } from "#shared";
import { type Fault, StoreError } from "#store/format";

/** A failure that already knows how it is to be reported. */
class FaultError extends Error {
  override name = "FaultError";
  readonly fault: Fault;

  constructor(fault: Fault) {
    super(fault.message);
    this.fault = fault;
  }
}

export const otherChain = (what: string, genesis: string, expected: string): FaultError =>
  new FaultError({ kind: "other-chain", message: `${what} has genesis ${genesis}, not ${expected}` });

export const conflict = (blockNum: number): FaultError =>
  new FaultError({
    kind: "conflict",
    blockNum,
    message: `the validators signed another block ${blockNum} than the stored one, which stays`,
  });

export const tooLarge = (blockNum: number, { length, maxBytes }: FrameTooLargeError): FaultError =>
  new FaultError({
    kind: "too-large",
    blockNum,
    message: `block ${blockNum} has ${length} bytes, over Ridgeline's own limit of ${maxBytes}; MAX_BLOCK_MB sets it`,
  });

/** The validators signed this block, but on top of another chain than the stored one. */
export class ForkError extends BlockError {
  override name = "ForkError";

  constructor(check: BlockCheck, blockNum: number) {
    super(check, blockNum, "the validators signed it, but it does not follow the stored chain, which stays");
  }
}

/** A check's reason can quote what the upstream sent. */
const MAX_MESSAGE_CHARACTERS = 500;

const STORE_FAULTS: Partial<Record<StoreError["code"], Fault["kind"]>> = {
  conflict: "conflict",
  format: "upgrade-needed",
  full: "full",
};

/** What the public is told of an error. The platform's own messages stay in the log. */
export function faultOf(error: unknown, upstream: number): Fault {
  if (error instanceof FaultError) return error.fault;
  if (error instanceof UpstreamError)
    return { kind: "upstream", message: `upstream ${upstream + 1}: ${error.message}` };
  if (error instanceof BlockError) {
    const { blockNum, check, upgradeNeeded } = error;
    const message = error.message.slice(0, MAX_MESSAGE_CHARACTERS);
    const kind = error instanceof ForkError ? "conflict" : upgradeNeeded ? "upgrade-needed" : "invalid-block";
    return { kind, message, blockNum, check };
  }
  if (!(error instanceof StoreError))
    return { kind: "storage", message: "a storage call failed; the log has the cause" };
  return { kind: STORE_FAULTS[error.code] ?? "storage", message: error.message };
}

/** Whether storage failed, as opposed to the blocks, or to a race that a rival follower won. */
export const isStorageFault = (error: unknown): boolean =>
  faultOf(error, 0).kind === "storage" && !(error instanceof StoreError && ["raced", "postponed"].includes(error.code));
