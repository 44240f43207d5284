// The headers of Standard Webhooks 1.0.0, with its symmetric signatures: standardwebhooks.com.
import { createHash, createHmac } from "node:crypto";
import type { PaymentEvent } from "#payments";
import { UsageError } from "#system";
import { tokensFromEnv } from "../values.ts";

export const SECRET_VARIABLE = "RIDGELINE_WEBHOOK_SECRET";

/** The old one and the new one, while a secret is being replaced. */
const MAX_SECRETS = 2;
const [MIN_KEY_BYTES, MAX_KEY_BYTES] = [24, 64];
const RECIPE = 'echo "whsec_$(openssl rand -base64 32)" makes one';

/** Errors never show a secret. */
export function keysFromEnv(): Buffer[] {
  const secrets = tokensFromEnv(SECRET_VARIABLE);
  if (secrets.length === 0) throw new UsageError(`--webhook needs a secret in ${SECRET_VARIABLE}: ${RECIPE}.`);
  if (secrets.length > MAX_SECRETS) throw new UsageError(`${SECRET_VARIABLE} must hold one secret, or two.`);
  return secrets.map((secret) => {
    const key = Buffer.from(secret.slice("whsec_".length), "base64");
    // Node decodes any text, so only one that comes back the same was base64.
    const padded = `whsec_${key.toString("base64")}`;
    const isWellFormed = secret === padded || secret === padded.replace(/=+$/, "");
    if (isWellFormed && key.length >= MIN_KEY_BYTES && key.length <= MAX_KEY_BYTES) return key;
    const wanted = `whsec_ followed by ${MIN_KEY_BYTES} to ${MAX_KEY_BYTES} bytes in base64`;
    throw new UsageError(`${SECRET_VARIABLE} must be ${wanted}: ${RECIPE}.`);
  });
}

/** `timestamp` is the time of the attempt, in seconds. */
export function signedHeaders(keys: Buffer[], id: string, timestamp: number, body: string): Record<string, string> {
  const sign = (key: Buffer) => createHmac("sha256", key).update(`${id}.${timestamp}.${body}`).digest("base64");
  return {
    "webhook-id": id,
    "webhook-timestamp": String(timestamp),
    "webhook-signature": keys.map((key) => `v1,${sign(key)}`).join(" "),
  };
}

/**
 * What a receiver tells a repeat by. A rebuilt store numbers its events afresh, but a payment has each status at most once.
 * An invoice can be open or pending several times, and its reference can be used again once it has been pruned.
 */
export function webhookIdOf({ seq, payment, invoice }: PaymentEvent): string {
  if (payment) return `payment_${payment.id}_${payment.status}`;
  const { reference, account, opensAt, status } = invoice;
  // A reference is any text, and an ID must have no full stop.
  const hash = createHash("sha256").update(`${account}/${opensAt}/${reference}`).digest("hex");
  return `invoice_${hash}_${status}${status === "open" || status === "pending" ? `_${seq}` : ""}`;
}
