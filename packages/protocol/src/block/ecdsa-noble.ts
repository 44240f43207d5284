import { verify } from "@noble/secp256k1";
import type { VerifySignature } from "./signatures.ts";

/** The small verifier, for clients that check a few headers. */
export const nobleSecp256k1: VerifySignature = (digest, publicKey, signature) =>
  verify(signature, digest, publicKey, { prehash: false, lowS: true });
