import { type Payment, Payments, type PaymentsOptions } from "#payments";

export const paymentsOf = (
  { url, genesis }: { url: string; genesis: string },
  options: Partial<PaymentsOptions> = {},
) => new Payments({ url, genesis, maxAge: Number.POSITIVE_INFINITY, ...options });

export const SCAN = { scan: true, reveal: ["notes", "transport"] } as const;

export const statusesOf = (payments: Pick<Payment, "id" | "blockNum" | "assets" | "status">[]) =>
  payments.map(({ id, blockNum, assets, status }) => [id.slice(0, 10), blockNum, Number(assets[0].amount), status]);

/** The payments of the chain in test/fixtures/payments, as the wallets that made it know them. */
export const REAL_STATUSES = [
  ["0x2dce15a5", 26, 101, "settled"],
  ["0x4b7160b0", 65, 102, "reclaimed"],
  ["0x0804953a", 106, 103, "pending"],
  ["0xe07fc46e", 126, 104, "settled"],
  ["0x07d4fb13", 146, 105, "settled"],
  ["0x40df9fbf", 166, 106, "pending"],
  ["0x51797fd6", 184, 107, "pending"],
  ["0x23146d12", 231, 500, "settled"],
];
