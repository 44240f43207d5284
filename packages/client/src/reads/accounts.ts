// Verified reads of accounts, all under the account root of one block.

import {
  compareWords,
  concat,
  equalBytes,
  isZeroWord,
  WORD_BYTES,
  type Word,
  wordFromHex,
  wordToHex,
  ZERO_WORD,
} from "#merkle/bytes";
import { hashAncestors, hashWords, merge } from "#merkle/hash";
import { emptyRoot, hashLeaf, leafIndexOf, PartialSmt, SMT_DEPTH, type SmtEntry, sparsePathRoot } from "#merkle/smt";
import {
  accountCommitment,
  accountIdOf,
  accountIdToHex,
  accountTreeKey,
  assetIdFromWord,
  assetOf,
  isPublicAccount,
  readAccountHeader,
  readAccountId,
  readAsset,
  readAssetIdWord,
  readStorageHeader,
  storageCommitment,
} from "#protocol/account";
import type { PartialSmt as PartialSmtMessage } from "#protocol/messages";
import { checkCount, readPartialSmt, readSparsePath, readWord, required } from "#protocol/wire";
import { inParallel } from "../async.ts";
import { ClientError, lie, proving } from "../errors.ts";
import { accountIdMessage, mistake } from "../input.ts";
import { chunks } from "../lists.ts";
import { type Answer, checkInRange, type Request, type Rpc } from "../rpc/rpc.ts";
import type { Block } from "../sync/chain.ts";
import type { Account, StorageSlot } from "../types.ts";

/** Of a vault or a map. Checking this many takes some 12 million hashes. */
const MAX_ENTRIES = 250_000;
/** A listed map has up to 78 KB. */
const MAPS_PER_CALL = 50;

/** A vault's or a map's values by asset ID or raw key, both in hex. */
type Entries = Map<string, string>;
type Details = NonNullable<Answer<"getAccount">["details"]>;

export class AccountReader {
  readonly #rpc: Rpc;
  readonly #block: Block;
  readonly #id: string;

  constructor(rpc: Rpc, block: Block, id: string) {
    this.#rpc = rpc;
    this.#block = block;
    this.#id = id;
  }

  /** The whole account, or nothing if it is proven not to exist. Of an `earlier` reading, what is unchanged is reused. */
  async account(
    earlier?: { account: Account; blockNum: number },
    { withMaps = true } = {},
  ): Promise<Account | undefined> {
    const commitment = await this.#commitment();
    if (commitment === undefined) return undefined;
    if (commitment === earlier?.account.commitment) return earlier.account;
    if (!isPublicAccount(accountIdOf(this.#id))) return { id: this.#id, commitment };

    const old = earlier?.account.details;
    const from = earlier ? earlier.blockNum + 1 : 0;
    const knownVault = { encoded: old ? wordFromHex(old.vaultRoot) : ZERO_WORD };
    const { header, slots, details } = await this.#details({
      vaultRequest: { case: "assetVaultCommitment", value: knownVault },
    }).catch(this.#contradiction);

    const vaultRoot = wordToHex(header.vaultRoot);
    let assets = old?.assets ?? [];
    if (vaultRoot !== old?.vaultRoot) {
      const base: Entries = new Map(assets.map(({ id, value }) => [id, value]));
      assets = sorted(await this.#vault(details, header.vaultRoot, base, from)).map(assetOf);
    }

    const storage: Record<string, StorageSlot> = {};
    const changed = new Map<string, Word>();
    for (const { name, isMap, value: word } of slots) {
      const [value, before] = [wordToHex(word), old?.slots[name]];
      if (!isMap || !withMaps) storage[name] = { value };
      else if (before?.entries && before.value === value) storage[name] = before;
      else {
        storage[name] = { value, entries: {} };
        if (!equalBytes(word, emptyRoot(SMT_DEPTH))) changed.set(name, word);
      }
    }
    for (const [name, entries] of await this.#maps(changed, old?.slots ?? {}, from)) {
      storage[name].entries = Object.fromEntries(sorted(entries).map((entry) => entry.map(wordToHex)));
    }
    const codeCommitment = wordToHex(header.codeCommitment);
    return {
      id: this.#id,
      commitment,
      details: { nonce: header.nonce, codeCommitment, vaultRoot, assets, slots: storage },
    };
  }

  /** One value of a map, or without `slot` of the vault. It is zero if the key is proven absent. */
  async value(key: Word, slot?: string): Promise<Word> {
    const id = this.#id;
    if (!isPublicAccount(accountIdOf(id))) {
      throw mistake(`account ${id} is private: the chain holds only its commitment`);
    }
    try {
      return (await this.#values([key], slot))[0];
    } catch (error) {
      if (!isNotFound(error)) throw error;
      // A refusal proves nothing.
      if (!(await this.#commitment())) {
        throw new ClientError("not-found", `account ${id} does not exist at block ${this.#block.blockNum}`);
      }
      const { slots } = await this.#details({}).catch(this.#contradiction);
      if (slot === undefined || slots.some(({ name, isMap }) => isMap && name === slot))
        return this.#contradiction(error);
      throw new ClientError("not-found", `account ${id} has no storage map named ${slot}`);
    }
  }

  /** These value slots of a public account, without its maps. Nothing if it is private or proven not to exist. */
  async slotValues(names: readonly string[]): Promise<(Word | undefined)[]> {
    if (!isPublicAccount(accountIdOf(this.#id))) return [];
    try {
      const { slots } = await this.#details({});
      return names.map((wanted) => slots.find(({ name, isMap }) => name === wanted && !isMap)?.value);
    } catch (error) {
      // A refusal proves nothing.
      return isNotFound(error) && !(await this.#commitment()) ? [] : this.#contradiction(error);
    }
  }

  readonly #contradiction = (error: unknown): never => {
    throw isNotFound(error) ? lie(`it denies a part of account ${this.#id} that is proven to exist`, error) : error;
  };

  async #commitment(): Promise<string | undefined> {
    // Even an account that does not exist has a witness.
    const { commitment } = await this.#witness().catch(this.#contradiction);
    return isZeroWord(commitment) ? undefined : wordToHex(commitment);
  }

  async #witness(details?: Request<"getAccount">["details"]): Promise<{ commitment: Word; details?: Details }> {
    const { blockNum, header } = this.#block;
    const answer = await this.#rpc.call("getAccount", {
      accountId: accountIdMessage(this.#id),
      blockNum: { blockNum },
      details,
    });
    const id = accountIdOf(this.#id);
    const witness = required(answer.witness, "witness");
    const owner = readAccountId(witness.witnessId, "witness.witness_id");
    const commitment = readWord(witness.commitment, "witness.commitment");
    const leaf = hashLeaf(isZeroWord(commitment) ? [] : [[accountTreeKey(owner), commitment]]);
    const root = sparsePathRoot(readSparsePath(witness.path, SMT_DEPTH, "witness.path"), id.prefix, leaf);
    const isProven = owner.prefix === id.prefix && equalBytes(root, readWord(header.accountRoot, "account_root"));
    if (!isProven || answer.blockNum?.blockNum !== blockNum) {
      throw lie(`the witness is not that of account ${this.#id} at block ${blockNum}`);
    }
    // A prefix has one owner. If that is another account, ours does not exist.
    return { commitment: owner.suffix === id.suffix ? commitment : ZERO_WORD, details: answer.details };
  }

  /** Verifies the account's header and its storage header. The rest of `details` is the caller's to check. */
  async #details(request: Request<"getAccount">["details"]) {
    const answer = await this.#witness(request);
    const details = required(answer.details, "details");
    const header = readAccountHeader(details.header, "details.header");
    const slots = readStorageHeader(details.storageDetails?.header, "details.storage_details.header");
    if (accountIdToHex(header.id) !== this.#id || !equalBytes(accountCommitment(header), answer.commitment)) {
      throw lie(`the header of account ${this.#id} does not match its commitment`);
    }
    if (!equalBytes(storageCommitment(slots), header.storageCommitment)) {
      throw lie(`the storage of account ${this.#id} does not match its header`);
    }
    return { header, slots, details };
  }

  async #values(keys: Word[], slot?: string): Promise<Word[]> {
    let root: Word | undefined;
    let proof: PartialSmtMessage | undefined;
    if (slot === undefined) {
      const value = { assetIds: keys.map(assetIdFromWord) };
      const { header, details } = await this.#details({ vaultRequest: { case: "assetIds", value } });
      [root, proof] = [header.vaultRoot, details.vaultDetails?.partialVault?.partialSmt];
    } else {
      const slotData = { case: "mapKeys" as const, value: { mapKeys: keys.map((encoded) => ({ encoded })) } };
      const value = { storageMaps: [{ slotName: slot, slotData }] };
      const { slots, details } = await this.#details({ storageRequest: { case: "storageMaps", value } });
      const result = mapIn(details, slot);
      root = slots.find(({ name, isMap }) => isMap && name === slot)?.value;
      proof = result?.case === "partialMap" ? result.value.partialSmt : undefined;
    }
    const parts = { ...readPartialSmt(proof, "partial_smt"), root: required(root, `slot ${slot}`) };
    return proving(`the proof in ${this.#name(slot)}`, () => {
      const tree = PartialSmt.fromParts(parts);
      return keys.map((key) => tree.get(hashWords([key])));
    });
  }

  async #vault({ vaultDetails }: Details, root: Word, entries: Entries, from: number): Promise<Entries> {
    const { tooManyAssets, assets } = required(vaultDetails, "vault_details");
    if (!tooManyAssets)
      return this.#listed(
        assets.map((asset) => readAsset(asset, "assets")),
        root,
      );
    for await (const { vaultKey, asset } of this.#history("syncAccountVault", from)) {
      const [id, value] = asset ? readAsset(asset, "asset") : [readAssetIdWord(vaultKey, "vault_key"), ZERO_WORD];
      put(entries, id, value);
    }
    return this.#replayed(entries, root);
  }

  async #maps(roots: Map<string, Word>, old: Record<string, StorageSlot>, from: number): Promise<Map<string, Entries>> {
    const maps = new Map<string, Entries>();
    const large = new Map<string, Entries>();
    const lists = await this.#rpc.split(roots.keys(), "GetAccount", "storage_maps");
    for (const names of lists.flatMap((list) => chunks(list, MAPS_PER_CALL))) {
      const storageMaps = names.map((slotName) => ({
        slotName,
        slotData: { case: "allEntries" as const, value: true },
      }));
      const request = { storageRequest: { case: "storageMaps" as const, value: { storageMaps } } };
      const { details } = await this.#details(request).catch(this.#contradiction);
      for (const name of names) {
        const result = mapIn(details, name);
        if (result?.case === "allEntries") {
          const entries = result.value.entries.map(
            ({ key, value }): SmtEntry => [readWord(key, "key"), readWord(value, "value")],
          );
          maps.set(name, this.#listed(entries, required(roots.get(name), name), name));
        } else large.set(name, new Map(Object.entries(old[name]?.entries ?? {})));
      }
    }
    if (large.size === 0) return maps;
    for await (const { slotName, key, value } of this.#history("syncAccountStorageMaps", from)) {
      const entries = large.get(slotName);
      if (entries) put(entries, readWord(key, "key"), readWord(value, "value"));
    }
    for (const [name, entries] of large)
      maps.set(name, await this.#replayed(entries, required(roots.get(name), name), name));
    return maps;
  }

  /** The writes to a vault or to maps that are too large to list, oldest first. */
  async *#history<M extends "syncAccountVault" | "syncAccountStorageMaps">(method: M, from: number) {
    const request = { accountId: accountIdMessage(this.#id) } as Request<M>;
    let count = 0;
    for await (const [page, range] of this.#rpc.pages(method, request, [from, this.#block.blockNum])) {
      const updates: Answer<M>["updates"][number][] = page.updates;
      count += updates.length;
      // Removed and overwritten keys are among the writes.
      checkCount(count, 4 * MAX_ENTRIES, `the history of account ${this.#id}`);
      for (const { blockNum } of updates) checkInRange(blockNum, range, "a write to an account");
      yield* updates.sort((a, b) => a.blockNum - b.blockNum);
    }
  }

  #listed(listed: SmtEntry[], root: Word, slot?: string): Entries {
    const entries: Entries = new Map();
    for (const [key, value] of listed) put(entries, key, value);
    if (!hasRoot(entries, root)) throw lie(`the entries of ${this.#name(slot)} do not match its root`);
    return entries;
  }

  /** The history does not show a map being cleared, so if it leads to another root, each key is asked for again. */
  async #replayed(entries: Entries, root: Word, slot?: string): Promise<Entries> {
    if (hasRoot(entries, root)) return entries;
    const lists = await this.#rpc.split(entries.keys(), "GetAccount", slot ? "storage_map_key" : "vault_asset");
    const proven = await inParallel(lists, async (list) => {
      const keys = list.map(wordFromHex);
      const values = await this.#values(keys, slot).catch(this.#contradiction);
      return keys.map((key, i): SmtEntry => [key, values[i]]);
    });
    return this.#listed(proven.flat(), root, slot);
  }

  #name(slot: string | undefined): string {
    return `${slot ? `map ${slot}` : "the vault"} of account ${this.#id}`;
  }
}

const isNotFound = (error: unknown) => error instanceof ClientError && error.code === "not-found";

const mapIn = ({ storageDetails }: Details, name: string) =>
  storageDetails?.mapDetails.find(({ slotName }) => slotName === name)?.result;

function put(entries: Entries, key: Word, value: Word): void {
  if (isZeroWord(value)) entries.delete(wordToHex(key));
  else entries.set(wordToHex(key), wordToHex(value));
  if (entries.size > MAX_ENTRIES) {
    throw mistake(`a vault or map has over ${MAX_ENTRIES} entries: read it by key instead`);
  }
}

function sorted(entries: Entries, keyOf = (key: Word) => key): SmtEntry[] {
  const words = Array.from(entries, ([key, value]): SmtEntry => [keyOf(wordFromHex(key)), wordFromHex(value)]);
  return words.sort(([a], [b]) => compareWords(a, b));
}

function hasRoot(entries: Entries, root: Word): boolean {
  const hashed = sorted(entries, (key) => hashWords([key]));
  const emptyPath = concat(Array.from({ length: SMT_DEPTH }, (_, height) => emptyRoot(height)));
  const rootOf = (below: SmtEntry[], height: number): Word => {
    if (below.length === 0) return emptyRoot(height);
    const index = leafIndexOf(below[0][0]);
    if (index === leafIndexOf(below[below.length - 1][0])) {
      const leaf = hashLeaf(below);
      return height === 0
        ? leaf
        : hashAncestors(leaf, index, emptyPath.subarray(0, height * WORD_BYTES)).slice(-WORD_BYTES);
    }
    const left = below.filter(([key]) => ((leafIndexOf(key) >> BigInt(height - 1)) & 1n) === 0n);
    return merge(rootOf(left, height - 1), rootOf(below.slice(left.length), height - 1));
  };
  return equalBytes(rootOf(hashed, SMT_DEPTH), root);
}
