// A shop, its token and its customers, for tests that each forge a chain of their own.
import { onTestFinished, vi } from "vitest";
import { Forge, faucet, fungible, p2id, privateAccount, publicAccount } from "#forge";
import type { Payments } from "#payments";
import { accountIdToHex } from "#protocol/account";
import { startForged } from "#test/support/client.ts";

export const euro = publicAccount("euro");
export const [shop, buyer, other] = ["shop", "buyer", "other"].map((name) => privateAccount(name));
export const [SHOP, OTHER] = [shop, other].map(accountIdToHex);
/** When the invoice of `TERMS` opens. */
export const OPEN = 1_790_001_000;
export const TERMS = { reference: "a", account: SHOP, faucet: accountIdToHex(euro), price: 100 };

export const forge = () => new Forge({ seed: 5, accounts: [faucet(euro, "EUR", 2)] });
export const hidden = (cents: number, to = shop) => ({ ...p2id(to, fungible(euro, cents)), public: false });

export async function serve(chain: Forge, tip?: number) {
  const gateway = await startForged(chain, tip);
  onTestFinished(() => gateway.close());
  return gateway;
}

export function clockAt(seconds: number): void {
  vi.useFakeTimers({ toFake: ["Date"], now: 1000 * seconds - 1 });
  onTestFinished(() => void vi.useRealTimers());
}

export const eventsOf = async (payments: Payments) =>
  (await payments.events()).map(({ type, payment }) =>
    [type, payment?.invoice?.match, payment?.basis].filter(Boolean).join(" "),
  );
