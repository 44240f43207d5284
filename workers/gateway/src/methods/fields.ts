import { type AccountId, accountIdToHex, isPublicAccount } from "#protocol/account";
import { ProtocolError } from "#protocol/wire";
import { invalid } from "../http/errors.ts";

/** Reads a request's fields, and refuses a bad one with the method's detail byte for that. */
export function readFields<T>(detail: number, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof ProtocolError ? invalid(detail, error.message) : error;
  }
}

export function checkPublic(detail: number, id: AccountId): void {
  if (!isPublicAccount(id)) throw invalid(detail, `account ${accountIdToHex(id)} is not public`);
}
