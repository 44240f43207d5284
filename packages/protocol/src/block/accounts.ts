// The account updates of a block's body, checked against its transactions. The header has no commitment to this list,
// so a signature does not vouch for it. A node checks it through the account root alone; the rule that ties it to the
// transactions is that of `block/proposed_block.rs` in the crate miden-protocol.

import { isZeroWord, toHex, type Word, ZERO_WORD } from "#merkle/bytes";
import { type AccountId, accountIdToHex, isPublicAccount, readAccountId } from "../account/account-id.ts";
import { type AccountPatch, readPatch } from "../account/patch.ts";
import type { AccountUpdateDetails } from "../gen/account_pb.ts";
import type { BlockAccountUpdate } from "../gen/block_pb.ts";
import { ProtocolError } from "../wire/errors.ts";
import { expectWord, readWord, required } from "../wire/fields.ts";
import { changesAccount, type Transaction } from "./transaction.ts";

const PATH = "body.updated_accounts";

export interface AccountUpdate {
  id: AccountId;
  /** The commitment before the block: the zero Word for a new account. */
  initial: Word;
  commitment: Word;
  /** Public accounts have one, private accounts do not. */
  patch?: AccountPatch;
}

/** No transaction made these accounts. Only the header's account root binds them. */
export function readGenesisAccounts(updates: readonly BlockAccountUpdate[]): AccountUpdate[] {
  return readUpdates(updates, (_id, update, path) => {
    if (isZeroWord(readWord(update.finalStateCommitment, `${path}.final_state_commitment`))) {
      throw new ProtocolError(`${path}.final_state_commitment`, "is zero, which no account root would bind");
    }
    return ZERO_WORD;
  });
}

/** There must be one update for each account that the transactions change, ending where they end. */
export function readAccountUpdates(
  updates: readonly BlockAccountUpdate[],
  transactions: readonly Transaction[],
): AccountUpdate[] {
  const pending = Map.groupBy(transactions.filter(changesAccount), ({ accountId }) => accountIdToHex(accountId));
  const accounts = readUpdates(updates, (id, update, path) => {
    const hex = accountIdToHex(id);
    const steps = pending.get(hex);
    if (steps === undefined) throw new ProtocolError(path, `no transaction changes account ${hex}`);
    pending.delete(hex);
    const { initial, final } = joinSteps(steps, hex);
    expectWord(update.finalStateCommitment, `${path}.final_state_commitment`, final, "the account's transactions");
    return initial;
  });
  const [missing] = pending.keys();
  if (missing) throw new ProtocolError(PATH, `lacks account ${missing}, which a transaction changes`);
  return accounts;
}

function readUpdates(
  updates: readonly BlockAccountUpdate[],
  initialOf: (id: AccountId, update: BlockAccountUpdate, path: string) => Word,
): AccountUpdate[] {
  const prefixes = new Set<bigint>();
  return updates.map((update, i) => {
    const path = `${PATH}[${i}]`;
    const id = readAccountId(update.accountId, `${path}.account_id`);
    if (prefixes.has(id.prefix)) throw new ProtocolError(path, `repeats the prefix of account ${accountIdToHex(id)}`);
    prefixes.add(id.prefix);
    const initial = initialOf(id, update, path);
    const patch = readUpdateDetails(id, required(update.details, `${path}.details`), `${path}.details`);
    if (patch && isZeroWord(initial) && !(patch.code && patch.slots.every(({ op }) => op === "create"))) {
      throw new ProtocolError(`${path}.details`, "a new account's patch must bring its code and only create slots");
    }
    return { id, initial, commitment: readWord(update.finalStateCommitment, `${path}.final_state_commitment`), patch };
  });
}

/** The patch of a public account, and nothing for a private one. */
export function readUpdateDetails(
  id: AccountId,
  { update }: AccountUpdateDetails,
  path: string,
): AccountPatch | undefined {
  const type = isPublicAccount(id) ? "public" : "private";
  if (update.case !== type) throw new ProtocolError(path, `must be ${type}, as account ${accountIdToHex(id)} is`);
  if (update.case !== "public") return undefined;
  const patch = readPatch(update.value, `${path}.public`);
  if (patch.accountId.prefix !== id.prefix || patch.accountId.suffix !== id.suffix) {
    throw new ProtocolError(`${path}.public.account_id`, `is not that of the updated account ${accountIdToHex(id)}`);
  }
  return patch;
}

/** Links one account's transactions end to end. A block may list its batches in another order than they ran. */
function joinSteps(steps: readonly Transaction[], account: string): { initial: Word; final: Word } {
  if (steps.length === 1) return steps[0];
  const byInitial = new Map(steps.map((step) => [toHex(step.initial), step]));
  const finals = new Set(steps.map(({ final }) => toHex(final)));
  const first = steps.find(({ initial }) => !finals.has(toHex(initial)));
  let last = first;
  for (let i = 1; last && i < steps.length; i++) {
    byInitial.delete(toHex(last.initial));
    last = byInitial.get(toHex(last.final));
  }
  if (!first || !last) {
    throw new ProtocolError("body.transactions", `those of account ${account} do not form one sequence of states`);
  }
  return { initial: first.initial, final: last.final };
}
