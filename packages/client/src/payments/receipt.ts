// Makes a payment receipt from a gateway's receipt of a note and the note's details, which stay on this machine.

import { wordToHex } from "#merkle/bytes";
import { type AccountId, accountIdOf, accountIdToHex, isPublicAccount, issuerOf } from "#protocol/account";
import {
  decodeProof,
  downloadPath,
  encodePayment,
  faucetProofOf,
  type Proven,
  verifyFaucet,
  verifyProof,
} from "#protocol/downloads";
import type { NoteDetails } from "#protocol/messages";
import { readNoteDetails } from "#protocol/note";
import { readWord } from "#protocol/wire";
import { inParallel } from "../async.ts";
import { ClientError, lie } from "../errors.ts";
import { accountIdMessage } from "../input.ts";
import { lookUpNotes, type Reading } from "../reads/note-reads.ts";
import { decodeNote } from "../reads/notes.ts";
import type { Rpc } from "../rpc/rpc.ts";

export async function paymentReceipt(reading: Reading, id: string, symbols?: boolean): Promise<Uint8Array> {
  const details = (await lookUpNotes(reading, [id])).get(id)?.note.details;
  if (!details) throw new ClientError("not-found", `note ${id} is not on chain, or is private and was not tracked`);
  return receiptOf(reading, id, decodeNote(details.encoded).noteDetails, symbols);
}

/** Under the client's own block, so that the receipt rests on a header that the client has verified. */
export async function receiptOf(
  { rpc, chain }: Pick<Reading, "rpc" | "chain">,
  id: string,
  details: NoteDetails | undefined,
  symbols?: boolean,
): Promise<Uint8Array> {
  const { genesis } = rpc.endpoint;
  const receipt = await rpc.download(downloadPath(genesis, { kind: "note", leaves: chain.tip.blockNum, id }));
  const proven = verifyProof(receipt, genesis);
  if (proven.kind !== "note" || proven.note.id !== id || proven.anchor.commitment !== wordToHex(chain.tip.commitment)) {
    throw lie(`the receipt is not that of note ${id} at block ${chain.tip.blockNum}`);
  }
  return addPayment(rpc, receipt, proven, details, symbols);
}

/**
 * `proven` is what `receipt` proves. Asking for a faucet tells the gateway which token a note holds. So for a private
 * note, unless `symbols` allows that, it asks for two accounts that say nothing of it: the sender, who is the faucet
 * of any newly issued tokens, and the faucet of the chain's fees.
 */
export async function addPayment(
  rpc: Rpc,
  receipt: Uint8Array,
  { note, anchor }: Extract<Proven, { kind: "note" }>,
  details: NoteDetails | undefined,
  symbols = note.isPublic,
): Promise<Uint8Array> {
  const { opening } = readNoteDetails(details, "note_details");
  const issuers = opening.assets.map(([assetId]) => issuerOf(assetId));
  const asked = (symbols ? issuers : [accountIdOf(note.sender), await feeFaucet(rpc)])
    .filter(isPublicAccount)
    .map(accountIdToHex);
  const proofs = await inParallel(asked, (id) =>
    rpc
      .call("getAccount", { accountId: accountIdMessage(id), blockNum: { blockNum: anchor.blockNum }, details: {} })
      .then(faucetProofOf, (error) => {
        // The faucet does not exist, or the gateway no longer has its state at that block. The receipt does without.
        if (error.code !== "not-found" && error.code !== "not-synced") throw error;
        return undefined;
      }),
  );
  // The proofs that the receipt will not use are checked too, or failing on a false one would show that it is used.
  const accountRoot = readWord(decodeProof(receipt).anchor.header.accountRoot, "account_root");
  for (const [i, proof] of proofs.entries()) if (proof) verifyFaucet(proof, accountIdOf(asked[i]), accountRoot);
  const faucets = issuers.map((issuer) => proofs[asked.indexOf(accountIdToHex(issuer))]);
  const payment = encodePayment(receipt, { opening, faucets });
  verifyProof(payment, rpc.endpoint.genesis);
  return payment;
}

/** Unverified: a false answer makes us ask about another account, and nothing that follows depends on the note. */
async function feeFaucet(rpc: Rpc): Promise<AccountId> {
  const { protocolConfig } = await rpc.call("syncChainMmr", { currentClientBlockHeight: 0 });
  return issuerOf(readWord(protocolConfig?.feeAssetId, "fee_asset_id"));
}
