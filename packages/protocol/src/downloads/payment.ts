// A payment receipt is a note's receipt followed by an opening of the note's details. No gateway serves one: whoever
// holds the details makes it. The serial number is replaced by its hash, since with the number itself a reader could
// compute the note's nullifier and watch for the spend.
//
//   payment = a note's receipt, serial hash Word, script root Word, count u16, storage items of 8 bytes each,
//             count u8, an ID Word and a value Word for each asset, a faucet for each asset
//   faucet  = 0 u8 | count u8, two Words for each storage slot, header Word, vault root, code commitment, 64 siblings
//
// A faucet is the issuing account as the signed header has it, which proves the token's symbol and decimals.

import { element, equalBytes, WORD_BYTES, type Word, wordToHex } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import { expandSparsePath, hashLeaf, SMT_DEPTH, sparsePathRoot } from "#merkle/smt";
import { checkRoot } from "#merkle/tree";
import { nonceWord, readAccountHeader, slotWord } from "../account/account.ts";
import { type AccountId, accountIdToHex, accountTreeKey } from "../account/account-id.ts";
import { isFungible, issuerOf } from "../account/asset.ts";
import { readStorageHeader, slotId } from "../account/slot.ts";
import type { GetAccountResponse } from "../gen/rpc_pb.ts";
import { commitmentsOf, type Opening } from "../note/note.ts";
import { FAUCET_SLOTS, readFaucet, type Token } from "../standards/faucet.ts";
import { type PayToId, readPayToId } from "../standards/pay-to-id.ts";
import { MAX_ASSETS_PER_NOTE, MAX_NOTE_STORAGE_ITEMS } from "../wire/limits.ts";
import { readSparsePath } from "../wire/sparse-trees.ts";
import { type FileReader, FileWriter } from "./codec.ts";
import { checking, ProofError } from "./errors.ts";

/** The magic, the version and the kind. */
const FILE_HEADER_BYTES = 6;

/** An account's commitment, opened down to its storage slots, and its path in the account tree. */
export interface FaucetProof {
  /** For each slot, the Word of its type and ID and then its value. */
  slots: Word[];
  /** The three other Words that the commitment hashes: the ID with the nonce, the vault's root, and the code's. */
  rest: Word[];
  siblings: Word[];
}

export interface PaymentClaim {
  opening: Opening;
  /** One for each asset. */
  faucets: (FaucetProof | undefined)[];
}

/** The terms of a P2ID or P2IDE note are here too. For any other script they are absent, `target` included. */
export interface ProvenPayment extends Partial<PayToId> {
  /** A fungible asset has an `amount` of base units, in digits. Any other has its `id` and `value` Words instead. */
  assets: { faucet: string; amount?: string; id?: string; value?: string }[];
  /** By faucet ID, for those that the receipt proves. */
  tokens: Record<string, Token>;
  scriptRoot: string;
  /** Field elements, in digits. */
  storage: string[];
}

/** From a server's answer with details, which this does not verify. Undefined unless it is a standard faucet. */
export function faucetProofOf({ witness, details }: GetAccountResponse): FaucetProof | undefined {
  const header = readAccountHeader(details?.header, "details.header");
  const storage = readStorageHeader(details?.storageDetails?.header, "details.storage_details.header");
  const slots = storage.flatMap((slot) => [slotWord(slot), slot.value]);
  const siblings = expandSparsePath(readSparsePath(witness?.path, SMT_DEPTH, "witness.path"));
  return tokenIn(slots) && { slots, rest: [nonceWord(header), header.vaultRoot, header.codeCommitment], siblings };
}

/** `receipt` is a gateway's receipt of the note. */
export function encodePayment(receipt: Uint8Array, { opening, faucets }: PaymentClaim): Uint8Array<ArrayBuffer> {
  const { serialHash, scriptRoot, storage, assets } = opening;
  const file = new FileWriter("payment").all([receipt.subarray(FILE_HEADER_BYTES), serialHash, scriptRoot]);
  file.u16(storage.length / 8).bytes(storage);
  file.u8(assets.length).all(assets.flat());
  for (const proof of faucets) {
    if (proof) file.u8(proof.slots.length / 2).all([...proof.slots, ...proof.rest, ...proof.siblings]);
    else file.u8(0);
  }
  return file.finish();
}

/** Reads what follows the note's receipt. */
export function readPayment(file: FileReader): PaymentClaim {
  const [serialHash, scriptRoot] = file.words(2);
  const storage = file.bytes(8 * file.within(file.u16(), 0, MAX_NOTE_STORAGE_ITEMS, "the number of storage items"));
  const count = file.within(file.u8(), 0, MAX_ASSETS_PER_NOTE, "the number of assets");
  const assets = file.list(count, 2 * WORD_BYTES, (): [Word, Word] => [file.word(), file.word()]);
  const faucets = assets.map(() => {
    const slots = file.words(2 * file.u8());
    return slots.length > 0 ? { slots, rest: file.words(3), siblings: file.words(SMT_DEPTH) } : undefined;
  });
  return { opening: { serialHash, scriptRoot, storage, assets }, faucets };
}

/** The commitment is that of a proven note, and the root that of a signed header. */
export function verifyPayment(claim: PaymentClaim, detailsCommitment: Word, accountRoot: Word): ProvenPayment {
  const { opening, faucets } = claim;
  checking("root-mismatch", "its payment is not what the note holds", () =>
    checkRoot(detailsCommitment, commitmentsOf(opening).details),
  );
  const tokens: ProvenPayment["tokens"] = {};
  const assets = opening.assets.map(([id, value], i) => {
    const faucet = accountIdToHex(issuerOf(id));
    const proof = faucets[i];
    if (proof) tokens[faucet] = verifyFaucet(proof, issuerOf(id), accountRoot);
    if (isFungible(id)) return { faucet, amount: String(element(value, 0)) };
    return { faucet, id: wordToHex(id), value: wordToHex(value) };
  });
  const scriptRoot = wordToHex(opening.scriptRoot);
  // A copy is aligned. Like WebAssembly's memory, every platform that this runs on is little-endian.
  const items = [...new BigUint64Array(new Uint8Array(opening.storage).buffer)];
  return { assets, ...readPayToId(scriptRoot, items), tokens, scriptRoot, storage: items.map(String) };
}

/** Undefined unless the slots are those of a standard faucet. */
function tokenIn(slots: readonly Word[]): Token | undefined {
  const slotValue = (name: string) => {
    const key = slotWord({ id: slotId(name), isMap: false });
    return slots.find((_, i) => i % 2 === 1 && equalBytes(slots[i - 1], key));
  };
  const faucet = readFaucet(FAUCET_SLOTS.map(slotValue));
  return faucet && { symbol: faucet.symbol, decimals: faucet.decimals, name: faucet.name };
}

export function verifyFaucet({ slots, rest, siblings }: FaucetProof, id: AccountId, accountRoot: Word): Token {
  const commitment = hashWords([rest[0], rest[1], hashWords(slots), rest[2]]);
  const leaf = hashLeaf([[accountTreeKey(id), commitment]]);
  checking("root-mismatch", "its faucet is not the one on the chain", () =>
    checkRoot(accountRoot, sparsePathRoot({ emptyNodesMask: 0n, siblings }, id.prefix, leaf)),
  );
  const token = tokenIn(slots);
  if (!token) throw new ProofError("malformed", "its faucet describes no token");
  return token;
}
