// Fetches proofs from the gateway and verifies them, all under one signed header. No DOM.
import { AccountReader, inParallel, lie, Rpc, readBlock } from "#client/internal";
import { wordFromHex } from "#merkle/bytes";
import {
  type Download,
  decodeProof,
  downloadPath,
  MAX_RANGE_BLOCKS,
  type Proven,
  type RecomputedBlock,
  verifyBlockTransactions,
  verifyProof,
} from "#protocol/downloads";
import { FAUCET_SLOTS, readFaucet } from "#protocol/standards";
import type { Tokens } from "#standards/words";
import { endpoint, get } from "./gateway.ts";

/** Each symbol takes a request to prove. The assets of further faucets are shown in base units. */
const MAX_SYMBOLS = 16;

interface Proof<Kind extends Proven["kind"] = Proven["kind"]> {
  proven: Extract<Proven, { kind: Kind }>;
  bytes: Uint8Array;
}

/** A sound file for another question proves nothing about this one. */
const otherProof = () => lie("the file is the proof of something else");

export class Prover {
  readonly genesis: string;
  /** The block whose signed header everything is proven under. */
  readonly tip: number;
  readonly rpc: Rpc;

  constructor(genesis: string, tip: number) {
    if (tip === 0) throw new Error("the chain has only its genesis block, so no signed header commits to anything yet");
    this.genesis = genesis;
    this.tip = tip;
    this.rpc = new Rpc(endpoint(genesis), undefined);
  }

  async range(from: number, to: number): Promise<Proof<"range">> {
    if (from > to || to >= this.tip || to - from >= MAX_RANGE_BLOCKS) {
      throw new Error(`a range runs upwards, has at most ${MAX_RANGE_BLOCKS} blocks, and ends below the tip`);
    }
    const { proven, bytes } = await this.#prove({ kind: "range", leaves: this.tip, from, to });
    if (proven.kind !== "range" || proven.from !== from || proven.to !== to) throw otherProof();
    return { proven, bytes };
  }

  async note(id: string): Promise<Proof<"note">> {
    const { proven, bytes } = await this.#prove({ kind: "note", leaves: this.tip, id });
    if (proven.kind !== "note" || proven.note.id !== id) throw otherProof();
    return { proven, bytes };
  }

  /** A block with all its transactions and notes. For the tip, the proof is that of its parent. */
  async block(blockNum: number): Promise<Proof<"blocks"> & { block: RecomputedBlock }> {
    const [proof, contents] = await Promise.all([
      this.#path(blockNum),
      this.#download({ kind: "transactions", from: blockNum, to: blockNum }),
    ]);
    const { commitment } = blockNum === this.tip ? proof.proven.anchor : proof.proven.blocks[0];
    return { ...proof, block: verifyBlockTransactions(contents, blockNum, wordFromHex(commitment)) };
  }

  /** Reads accounts as the signed header has them. */
  async accounts() {
    const { proven, bytes } = await this.#path(this.tip);
    const tip = readBlock(decodeProof(bytes).anchor.header);
    const read = (id: string) => new AccountReader(this.rpc, tip, id);
    const tokensOf = async (assets: readonly { faucet: string }[]): Promise<Tokens> => {
      const faucets = [...new Set(assets.map(({ faucet }) => faucet))].slice(0, MAX_SYMBOLS);
      const slots = await inParallel(faucets, (faucet) => read(faucet).slotValues(FAUCET_SLOTS));
      return Object.fromEntries(faucets.map((faucet, i) => [faucet, readFaucet(slots[i])]));
    };
    return { proven, read, tokensOf };
  }

  /** No header commits to the tip. The proof of its parent carries the tip's own header, signed. */
  async #path(blockNum: number): Promise<Proof<"blocks">> {
    const leaf = Math.min(blockNum, this.tip - 1);
    const { proven, bytes } = await this.#prove({ kind: "blocks", leaves: this.tip, blocks: [leaf] });
    if (proven.kind !== "blocks" || proven.blocks.length !== 1 || proven.blocks[0].blockNum !== leaf)
      throw otherProof();
    return { proven, bytes };
  }

  async #prove(download: Download): Promise<Proof> {
    const bytes = await this.#download(download);
    const proven = verifyProof(bytes, this.genesis);
    if (proven.anchor.blockNum !== this.tip) throw otherProof();
    return { proven, bytes };
  }

  #download(download: Download): Promise<Uint8Array> {
    return get(downloadPath(this.genesis, download));
  }
}
