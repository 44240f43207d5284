/** A field or frame that breaks the protocol's rules. The message reads `path: reason`. */
export class ProtocolError extends Error {
  override name = "ProtocolError";

  constructor(path: string, reason: string) {
    super(`${path}: ${reason}`);
  }
}

/** Something that may well be valid, but only under a later release of Miden. */
export class UnknownVersionError extends ProtocolError {
  override name = "UnknownVersionError";

  constructor(path: string, version: number | string) {
    super(path, `version ${version} is unknown: an upgrade is needed to read it`);
  }
}

/** The checks of a block, in the order in which they run. */
export type BlockCheck =
  | "header"
  | "block-number"
  | "parent-link"
  | "signatures"
  | "chain-commitment"
  | "protocol-config"
  | "body"
  | "transactions"
  | "tx-commitment"
  | "notes"
  | "note-root"
  | "output-notes"
  | "nullifiers"
  | "accounts"
  // These two need the stored state, so the follower makes them.
  | "account-state"
  | "account-root";

/** A block that is refused whole. */
export class BlockError extends Error {
  override name = "BlockError";
  readonly check: BlockCheck;
  readonly blockNum: number;
  /** The block uses a version that this release cannot read; it is not known to be false. */
  readonly upgradeNeeded: boolean;

  constructor(check: BlockCheck, blockNum: number, reason: string, cause?: unknown) {
    super(`block ${blockNum} failed the ${check} check: ${reason}`, cause === undefined ? undefined : { cause });
    this.check = check;
    this.blockNum = blockNum;
    this.upgradeNeeded = cause instanceof UnknownVersionError;
  }
}

/** The message of anything that was thrown. */
export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
