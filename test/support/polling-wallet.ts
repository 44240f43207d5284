// A wallet that makes the calls of one sync of Miden's client, in its order. It verifies nothing.
import type { Client } from "@connectrpc/connect";
import { accountIdMessage } from "#client/internal";
import { toHex } from "#merkle/bytes";
import { type AccountId, accountIdToHex, isPublicAccount } from "#protocol/account";
import type { VerifiedBlock } from "#protocol/block";
import type { NodeService } from "#protocol/messages";
import { nullifierPrefix } from "#protocol/note";
import { required } from "#protocol/wire";

export type NodeClient = Client<typeof NodeService>;

export const acceptOf = (genesis: string) => `application/vnd.miden; version=0.18.0; genesis=${genesis}`;

export class PollingWallet {
  calls = 0;
  readonly #account: AccountId;
  readonly #tag: number;
  /** The nullifier of each public note, by its ID, which a real wallet works out from the note. */
  readonly #nullifiers: Map<string, Uint8Array>;
  /** It starts with one unspent note, so that it asks about spends from the first block on. */
  readonly #unspent = new Set([1]);
  #height: number;

  constructor(account: AccountId, tag: number, height: number, nullifiers = new Map<string, Uint8Array>()) {
    this.#account = account;
    this.#tag = tag;
    this.#height = height;
    this.#nullifiers = nullifiers;
  }

  /** Takes `count` of the chain's accounts and tags, evenly spread in the order of their first use. */
  static ofChain(blocks: readonly VerifiedBlock[], count: number, height: number): PollingWallet[] {
    const notes = blocks.flatMap((block) => block.notes);
    const ids = blocks.flatMap(({ transactions }) => transactions.map(({ accountId }) => accountId));
    const accounts = [...new Map(ids.map((id) => [id.prefix, id])).values()];
    const tags = [...new Set(notes.map(({ tag }) => tag))];
    const nullifiers = new Map(notes.flatMap((note) => (note.public ? [[toHex(note.id), note.public.nullifier]] : [])));
    const pick = <T>(list: T[], i: number) => list[Math.floor((i * list.length) / count)];
    return Array.from(
      { length: count },
      (_, i) => new PollingWallet(pick(accounts, i), pick(tags, i), height, nullifiers),
    );
  }

  /** Syncs once, and returns every answer. */
  async sync(node: NodeClient, genesis: string): Promise<unknown[]> {
    const options = { headers: { accept: acceptOf(genesis) } };
    const answers: unknown[] = [];
    const kept = <T>(answer: T): T => {
      this.calls++;
      answers.push(answer);
      return answer;
    };
    const chain = kept(await node.syncChainMmr({ currentClientBlockHeight: this.#height, finalityLevel: 1 }, options));
    const { blockTo } = required(chain.blockRange, "block_range");
    if (blockTo === this.#height) return answers;
    const blockRange = { blockFrom: this.#height + 1, blockTo };
    this.#height = blockTo;

    const { blocks } = kept(await node.syncNotes({ blockRange, noteTags: [this.#tag] }, options));
    for (const { inclusionProof } of blocks.flatMap(({ notes }) => notes)) {
      const noteId = required(inclusionProof?.noteId, "note_id");
      const nullifier = this.#nullifiers.get(toHex(required(noteId.id, "id").encoded));
      if (!nullifier) continue;
      kept(await node.getNotesById({ noteIds: [noteId] }, options));
      this.#unspent.add(nullifierPrefix(nullifier));
    }

    const accountId = accountIdMessage(accountIdToHex(this.#account));
    const { transactions } = kept(await node.syncTransactions({ blockRange, accountIds: [accountId] }, options));
    if (transactions.length > 0 && isPublicAccount(this.#account)) {
      kept(await node.getAccount({ accountId, blockNum: { blockNum: blockTo } }, options));
    }

    const spends = kept(
      await node.syncNullifiers({ blockRange, prefixLen: 16, nullifiers: [...this.#unspent] }, options),
    );
    for (const { nullifier } of spends.nullifiers)
      this.#unspent.delete(nullifierPrefix(required(nullifier, "it").encoded));
    // The protocol leaves the order within a block open.
    spends.nullifiers.sort((a, b) => String(a.nullifier?.encoded).localeCompare(String(b.nullifier?.encoded)));
    return answers;
  }
}
