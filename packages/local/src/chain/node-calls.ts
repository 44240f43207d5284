// The seven calls that a gateway forwards, as a sequencer without an allowlist answers them.

import { generateKeyPairSync } from "node:crypto";
import { Code, ConnectError } from "@connectrpc/connect";
import { concat } from "#merkle/bytes";
import { hashBytes } from "#merkle/hash";
import { readAccountId } from "#protocol/account";
import { IesScheme, NodeService, type ProvenTransaction } from "#protocol/messages";
import { readWord, required } from "#protocol/wire";
import { type Calls, unary } from "../replay/calls.ts";
import type { Ledger } from "./ledger.ts";
import { checkReference, submit } from "./submissions.ts";

const ATTESTATION_DOMAIN = "MIDEN_TX_ENCRYPTION_KEY_ATTESTATION_V1";
const SCHEME = IesScheme.X25519_XCHACHA20_POLY1305;

/** `accept` runs something that adds transactions, and resolves when the submitter may hear that they were taken. */
export function nodeCalls(ledger: Ledger, accept: (add: () => void) => Promise<void>): Calls {
  // Wallets encrypt their transactions' inputs for the validators. Nothing here reads them, so the secret key is dropped.
  // The scheme is X25519, but its public key travels as an Ed25519 point, and Miden's client refuses any other.
  const { x = "" } = generateKeyPairSync("ed25519").publicKey.export({ format: "jwk" });
  const publicKey = Buffer.from(x, "base64url");

  /** A node answers with its tip at the time of the call. */
  async function take(transactions: readonly ProvenTransaction[]) {
    const blockNum = ledger.tip;
    await accept(() => submit(ledger, transactions));
    return { blockNum };
  }

  const { method } = NodeService;
  return new Map([
    unary(method.submitProvenTx, ({ submission }) =>
      take([required(submission?.transaction, "submission.transaction")]),
    ),
    unary(method.submitProvenTxBatch, ({ submission }) => {
      checkReference(ledger, required(submission?.batch, "submission.batch"));
      return take(required(submission?.proposedBatch, "submission.proposed_batch").transactions);
    }),
    unary(method.getTransactionEncryptionKey, () => ({ key: attested(ledger, publicKey) })),
    unary(method.registerAccount, ({ accountId }) => {
      readAccountId(accountId, "account_id");
      return {};
    }),
    unary(method.isAccountAllowed, ({ accountId }) => {
      readAccountId(accountId, "account_id");
      return { allowed: true };
    }),
    unary(method.isInvitationCodeValid, () => ({ valid: true })),
    unary(method.getNetworkNoteStatus, ({ noteId }) => {
      readWord(noteId?.id, "note_id");
      throw new ConnectError("the test chain runs no network transactions, so it knows no network note", Code.NotFound);
    }),
  ]);
}

/** Miden's client takes the key only if a validator has signed it (`rpc/encryption.rs` in the crate miden-client). */
function attested({ blocks, validators }: Ledger, publicKey: Uint8Array) {
  const u32 = (value: number) => new Uint8Array(Uint32Array.of(value).buffer);
  const keyId = publicKey.subarray(0, 4);
  const parts = [u32(SCHEME), u32(keyId.length), keyId, blocks[0].commitment, u32(publicKey.length), publicKey];
  const signatures = validators.sign(hashBytes(concat([new TextEncoder().encode(ATTESTATION_DOMAIN), ...parts])));
  const attestations = validators
    .config()
    .keys.map((validatorPublicKey, i) => ({ validatorPublicKey, signature: signatures[i] }));
  return { scheme: SCHEME, keyId, publicKey, attestations };
}
