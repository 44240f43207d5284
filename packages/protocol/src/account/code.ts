// An account's code: a list of procedure roots, and the MAST forest that holds those procedures. The first procedure
// authenticates transactions, and the rest are sorted (`account/code/mod.rs` in the crate miden-protocol).

import { compareWords, toHex, type Word } from "#merkle/bytes";
import type { AccountCode } from "../gen/account_pb.ts";
import { readForest } from "../mast/mast.ts";
import { ProtocolError } from "../wire/errors.ts";
import { checkCount, checkDistinct, readWords, required } from "../wire/fields.ts";
import { MAX_ACCOUNT_PROCEDURES, MIN_ACCOUNT_PROCEDURES } from "../wire/limits.ts";
import { codeCommitment } from "./account.ts";

/** Returns the code's commitment. That covers only the listed roots, so each must also be found in the forest. */
export function readCode(message: AccountCode | undefined, path: string): Word {
  const { mast, procedureRoots } = required(message, path);
  const rootsPath = `${path}.procedure_roots`;
  if (procedureRoots.length < MIN_ACCOUNT_PROCEDURES) {
    throw new ProtocolError(rootsPath, `needs at least ${MIN_ACCOUNT_PROCEDURES} entries`);
  }
  checkCount(procedureRoots.length, MAX_ACCOUNT_PROCEDURES, rootsPath);
  const roots = readWords(procedureRoots, rootsPath);
  checkDistinct(roots, rootsPath, "procedure");
  if (roots.some((root, i) => i > 1 && compareWords(roots[i - 1], root) > 0)) {
    throw new ProtocolError(rootsPath, "must ascend after the first");
  }
  const { procedures } = readForest(mast, `${path}.mast`);
  roots.forEach((root, i) => {
    if (!procedures.has(toHex(root))) throw new ProtocolError(`${rootsPath}[${i}]`, "is not a root of the forest");
  });
  return codeCommitment(roots);
}
