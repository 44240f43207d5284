import { create, toBinary } from "@bufbuild/protobuf";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { concat, type Word, wordOf, ZERO_WORD } from "#merkle/bytes";
import { Frontier, hashPeaks } from "#merkle/mmr";
import { Smt } from "#merkle/smt";
import { type AccountId, accountIdToHex, accountTreeKey } from "#protocol/account";
import { headerCommitments, type VerifiedBlock } from "#protocol/block";
import { frame } from "#protocol/grpc-web";
import {
  type BlockBody,
  type BlockHeader,
  BlockHeaderSchema,
  BlockVersion,
  SignedBlockSchema,
} from "#protocol/messages";
import { expectWord } from "#protocol/wire";
import { type AccountSpec, type AccountState, changeAccount, specOfUpdate } from "./account.ts";
import { BodyBuilder, type ForgedTransaction, type PlacedNote, type TransactionSpec } from "./body.ts";
import { type Config, protocolConfig } from "./config.ts";
import { type ForgedNote, forgeNote, forgeNullifier, type NoteSpec } from "./note.ts";
import { Validators } from "./validators.ts";
import { randomWords, wordMessage } from "./values.ts";

const GENESIS_TIME = 1_790_000_000;
const BLOCK_SECONDS = 3;

export interface ForgeOptions {
  seed?: number;
  /** Those that the genesis block names, or how many; 1 unless stated. */
  validators?: number | Validators;
  /** By default one that names no real kernel. */
  config?: Config;
  /** Of the genesis block, in seconds. Blocks follow 3 seconds apart. */
  timestamp?: number;
  /** The accounts of the genesis block. */
  accounts?: readonly AccountSpec[];
}

export interface BlockSpec {
  /** The first batch. Notes that do not fit it go on in further ones. */
  transactions?: readonly TransactionSpec[];
  /** Batches that follow `transactions`. */
  batches?: readonly (readonly TransactionSpec[])[];
  /** Lists the transactions last to first. A block need not list its batches in the order in which they ran. */
  reversed?: boolean;
  /** Names this many new validators, or this very set, who sign from the next block on. */
  validators?: number | Validators;
  /** Puts a config in force from this block. Each number is a different one, and a chain starts with 0. */
  protocolConfig?: number;
  /** Announces a config in this header. */
  nextProtocolConfig?: { effectiveFrom: number; protocolConfig: number };
  timestamp?: number;
  /**
   * Edits the block before it is signed, to make a false one with true signatures. The other fields of
   * the ForgedBlock still describe the block as it was before the edit.
   */
  tamper?: (block: { header: BlockHeader; body: BlockBody }) => void;
}

/** A block's bytes, as `readChain` gives them, and what a test may expect of it. */
export interface ForgedBlock {
  /** An encoded SignedBlock. */
  block: Uint8Array;
  /** The encoded ProtocolConfig in force. Blocks under one config share one array. */
  config: Uint8Array;
  blockNum: number;
  commitment: Word;
  header: BlockHeader;
  /** The forged notes, by index. Erased ones are not among them. */
  notes: PlacedNote[];
  /** In Word order. */
  nullifiers: Word[];
  transactions: ForgedTransaction[];
  /** The new state of each account that changed, private ones included. */
  accounts: AccountState[];
}

/** A chain file: the frames of a BlockSubscription from block 0. */
export function* chainFrames(blocks: readonly ForgedBlock[]): Generator<Uint8Array> {
  for (const { block, config, blockNum } of blocks) {
    const response = new BinaryWriter().tag(1, WireType.LengthDelimited).bytes(block);
    response.tag(2, WireType.Bit32).fixed32(blockNum);
    if (config !== blocks[blockNum - 1]?.config) response.tag(3, WireType.LengthDelimited).bytes(config);
    yield frame(response.finish());
  }
}

export class Forge {
  #blocks: ForgedBlock[] = [];
  #accounts = new Map<string, AccountState>();
  #accountTree = new Smt();
  #nullifierTree = new Smt();
  #frontier = new Frontier();
  #config: Config;
  #validators: Validators;
  #random: () => Word;
  /** Shared by a chain and its forks, so that no two of them continue alike. */
  #family: { seed: number; forks: number };
  /** Seconds by which the next block is late. */
  #delay = 0;

  /** Makes the genesis block. */
  constructor({ seed = 1, validators = 1, config, timestamp = GENESIS_TIME, accounts = [] }: ForgeOptions = {}) {
    this.#config = config ?? protocolConfig(0);
    this.#family = { seed, forks: 0 };
    this.#random = randomWords(seed, 0);
    this.#validators = this.#named(validators);
    const builder = this.#builder();
    for (const account of accounts) builder.change(account);
    this.#seal(builder, { timestamp });
  }

  /**
   * Goes on from blocks that were made earlier under one config, which `validators` must be able to continue. Their
   * ForgedBlocks list no notes or transactions.
   */
  static resume(
    blocks: readonly { block: Uint8Array; verified: VerifiedBlock }[],
    config: Config,
    validators: Validators,
  ) {
    const forge = new Forge({ config, validators });
    forge.#blocks = [];
    forge.#frontier = new Frontier();
    for (const { block, verified } of blocks) {
      const { blockNum, commitment, header, nullifiers } = verified;
      const accounts = verified.accounts.map((update) =>
        changeAccount(forge.account(update.id), specOfUpdate(update.id, update.commitment, update.patch)),
      );
      expectWord(
        header.accountRoot,
        "account_root",
        forge.#apply({ accounts, nullifiers }).accountRoot,
        "the accounts",
      );
      const facts = { notes: [], transactions: [], nullifiers, accounts };
      forge.#blocks.push({ block, config: config.bytes, blockNum, commitment, header, ...facts });
      forge.#frontier.append(commitment);
    }
    return forge;
  }

  /** Those who sign the next block. */
  get validators(): Validators {
    return this.#validators;
  }

  get blocks(): readonly ForgedBlock[] {
    return this.#blocks;
  }

  get tip(): ForgedBlock {
    return this.#blocks[this.#blocks.length - 1];
  }

  /** The commitment of block 0. */
  get genesis(): Word {
    return this.#blocks[0].commitment;
  }

  /** Appends a block. It does not stop a spec that breaks a limit or spends a note twice: a test may want one. */
  block(spec: BlockSpec = {}): ForgedBlock {
    const builder = this.#builder();
    if (spec.transactions?.length) builder.batch(spec.transactions);
    for (const batch of spec.batches ?? []) builder.batch(batch);
    return this.#seal(builder, spec);
  }

  empty(count = 1): ForgedBlock[] {
    return Array.from({ length: count }, () => this.block());
  }

  /** A note that is on no chain yet, for a transaction's `notes` and a later one's `consume`. */
  note(sender: AccountId, spec: NoteSpec): ForgedNote {
    return forgeNote(sender, spec, this.#random);
  }

  /** A new nullifier with that 16-bit prefix, as of a private note, for a transaction's `consume`. */
  nullifier(prefix: number): Word {
    return forgeNullifier(prefix, this.#random);
  }

  /** An account's state after a block, by default the last, or nothing if it did not exist then. */
  account(id: AccountId, blockNum?: number): AccountState | undefined {
    if (blockNum === undefined) return this.#accounts.get(accountIdToHex(id));
    const isIt = (state: AccountState) => state.id.prefix === id.prefix && state.id.suffix === id.suffix;
    return this.#blocks.findLast((b) => b.blockNum <= blockNum && b.accounts.some(isIt))?.accounts.find(isIt);
  }

  /**
   * A copy whose next block differs from this chain's, whatever each holds. The same validators sign it, or with
   * `impostors`, others that no earlier header named.
   */
  fork({ impostors = false } = {}): Forge {
    const fork = new Forge();
    fork.#blocks = [...this.#blocks];
    fork.#accounts = new Map(this.#accounts);
    fork.#accountTree = this.#accountTree.clone();
    fork.#nullifierTree = this.#nullifierTree.clone();
    fork.#frontier = this.#frontier.clone();
    fork.#config = this.#config;
    fork.#family = this.#family;
    fork.#delay = ++this.#family.forks;
    fork.#random = randomWords(this.#family.seed, this.#family.forks);
    fork.#validators = impostors ? new Validators(this.#validators.count, fork.#random) : this.#validators;
    return fork;
  }

  /** The chain so far as a chain file. */
  file(): Uint8Array {
    return concat([...chainFrames(this.#blocks)]);
  }

  #builder(): BodyBuilder {
    return new BodyBuilder((id) => this.account(id), this.#random);
  }

  #named(validators: number | Validators): Validators {
    return typeof validators === "number" ? new Validators(validators, this.#random) : validators;
  }

  /** Takes in the accounts and the nullifiers of the next block, and returns the new roots of their trees. */
  #apply({ accounts, nullifiers }: Pick<ForgedBlock, "accounts" | "nullifiers">) {
    const spentIn = wordOf(this.#blocks.length, 0, 0, 0);
    for (const state of accounts) this.#accounts.set(accountIdToHex(state.id), state);
    return {
      accountRoot: this.#accountTree.update(accounts.map(({ id, commitment }) => [accountTreeKey(id), commitment])),
      nullifierRoot: this.#nullifierTree.update(nullifiers.map((nullifier) => [nullifier, spentIn])),
    };
  }

  #seal(builder: BodyBuilder, spec: BlockSpec): ForgedBlock {
    const { body, noteRoot, txCommitment, facts } = builder.finish(spec.reversed);
    const blockNum = this.#blocks.length;
    const parent = this.#blocks.at(-1);
    const signers = this.#validators;
    this.#validators = this.#named(spec.validators ?? signers);
    if (spec.protocolConfig !== undefined) this.#config = protocolConfig(spec.protocolConfig);
    const { accountRoot, nullifierRoot } = this.#apply(facts);

    const header = create(BlockHeaderSchema, {
      version: BlockVersion.V1,
      timestamp: spec.timestamp ?? this.tip.header.timestamp + BLOCK_SECONDS + this.#delay,
      blockNum: { blockNum },
      prevBlockCommitment: wordMessage(parent?.commitment ?? ZERO_WORD),
      chainCommitment: wordMessage(hashPeaks(blockNum, this.#frontier.peaks())),
      accountRoot: wordMessage(accountRoot),
      nullifierRoot: wordMessage(nullifierRoot),
      noteRoot: wordMessage(noteRoot),
      txCommitment: wordMessage(txCommitment),
      validatorConfig: this.#validators.config(),
      feeParameters: { verificationBaseFee: 0 },
      protocolConfigCommitment: wordMessage(this.#config.commitment),
      nextProtocolConfig: spec.nextProtocolConfig && {
        effectiveFrom: { blockNum: spec.nextProtocolConfig.effectiveFrom },
        protocolConfig: wordMessage(protocolConfig(spec.nextProtocolConfig.protocolConfig).commitment),
      },
    });
    // The messages share their Words with the trees, so an edit gets a copy.
    const sealed = spec.tamper ? structuredClone({ header, body }) : { header, body };
    spec.tamper?.(sealed);

    const { commitment } = headerCommitments(sealed.header);
    const signatures = parent ? signers.sign(commitment) : [];
    const block = toBinary(SignedBlockSchema, create(SignedBlockSchema, { ...sealed, signatures }));
    this.#blocks.push({ block, config: this.#config.bytes, blockNum, commitment, header: sealed.header, ...facts });
    this.#frontier.append(commitment);
    this.#delay = 0;
    return this.tip;
  }
}
