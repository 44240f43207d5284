// What `ridgeline/testing` says of a test chain. An account is its ID or its address, and IDs come back as hex.

export interface TestChainOptions {
  /** The same calls under the same seed give the same IDs of accounts and notes. By default it is random. */
  seed?: number;
  /** Makes a block every this many seconds. By default each call and each submission gets a block at once. */
  blockTime?: number;
}

export interface TokenOptions {
  /** From 1 to 12 capital letters. */
  symbol: string;
  /** From 0 to 12. */
  decimals: number;
  /** Up to 32 bytes. By default, the symbol. */
  name?: string;
}

export interface AccountOptions {
  /** The chain holds only a private account's commitment, so it has no balances. */
  private?: boolean;
}

export interface PaymentOptions {
  to: string;
  /** In base units. */
  amount: bigint | number | string;
  /** By default, the token that the chain starts with. */
  faucet?: string;
  /** Up to 15 further tokens for the same note, each from another faucet. */
  also?: readonly { faucet: string; amount: bigint | number | string }[];
  /**
   * By default the faucet, which issues the amount, or with `also` a private account of the chain's own. Any other
   * public account must hold what it pays.
   */
  from?: string;
  private?: boolean;
  /** Whether a private note's details are posted to the chain's note transport. By default they are. */
  deliver?: boolean;
  /** From this block on, the sender can take the note back. */
  reclaimAt?: number;
  /** Before this block, nobody can consume the note. */
  timelock?: number;
}

export interface PaidNote {
  id: string;
  blockNum: number;
  /** A full `.mno` note file, for `Client.track` or `miden-client import`. */
  file: Uint8Array;
}

/** A call that makes a block resolves once the gateway serves it. One that rejects an argument makes none. */
export interface TestChain {
  /** For gRPC-Web, Connect, downloads, the live feed and the note transport. */
  readonly url: string;
  /** For native gRPC: HTTP/2 without TLS. */
  readonly grpcUrl: string;
  /** The commitment of block 0, as `0x` and 64 hex digits. */
  readonly genesis: string;
  /** The last block made. */
  readonly tip: number;
  /** The faucet of the token that the chain starts with: DEV, with 6 decimals. */
  readonly faucet: string;
  /** Resolves to the ID of a new public faucet. */
  createToken(token: TokenOptions): Promise<string>;
  /** Resolves to the ID of a new account, which is public by default. */
  createAccount(options?: AccountOptions): Promise<string>;
  /** Creates a standard note: P2ID, or with `reclaimAt` or `timelock` P2IDE. */
  pay(payment: PaymentOptions): Promise<PaidNote>;
  /** Up to 1,000 payments in one block, in order: all of them or none. */
  pay(payments: readonly PaymentOptions[]): Promise<PaidNote[]>;
  /** Posts the details of a private note of `pay` to the chain's note transport, unless they are there. It makes no block. */
  deliver(noteId: string): Promise<void>;
  /** Has a note's sender create it again, spent or not. The copy has the same ID, and its file has the new block's proof. */
  copy(noteId: string): Promise<PaidNote>;
  /** Has the account consume a P2ID or P2IDE note, if the note's script lets it at the tip. */
  consume(noteId: string, account: string): Promise<{ blockNum: number }>;
  /** Makes one block, or up to 100,000, and resolves to the new tip. */
  mine(count?: number): Promise<number>;
  /** Makes a block that names 1 to 5 new validators, who sign from the next one on. Resolves to its number. */
  changeValidators(count?: number): Promise<number>;
  /** Cuts what is open at both URLs, the live feed too, and answers with this HTTP status: 503 by default. */
  startOutage(status?: number): Promise<void>;
  endOutage(): Promise<void>;
  /** Keeps new blocks from the gateway, which goes on serving the old ones. Calls then resolve once their block is made. */
  fallBehind(): Promise<void>;
  /** Resolves to the tip once the gateway serves it again. */
  catchUp(): Promise<number>;
  /** Writes a chain file for `startGateway` or `ridgeline serve --chain`, gzipped if the name ends in `.gz`. */
  save(path: string | URL): Promise<void>;
  /** Stops the chain and deletes its data. Calling it again does nothing. */
  close(): Promise<void>;
}
