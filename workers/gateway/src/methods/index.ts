import type { Method } from "../rpc/method.ts";
import { getAccount } from "./account.ts";
import { getBlockByNumber, getBlockHeaderByNumber, syncChainMmr } from "./chain.ts";
import { getNoteScriptByRoot, getNotesById } from "./notes.ts";
import { getLimits, status } from "./status.ts";
import { blockSubscription, proofSubscription } from "./subscriptions.ts";
import { syncAccountStorageMaps, syncAccountVault, syncNotes, syncNullifiers, syncTransactions } from "./sync.ts";

/** The calls that never reach a node. Each checks its request in the node's order, so the same fault is named first. */
export const READS: readonly Method[] = [
  status,
  getLimits,
  getBlockHeaderByNumber,
  getBlockByNumber,
  syncChainMmr,
  syncNotes,
  syncNullifiers,
  syncTransactions,
  syncAccountVault,
  syncAccountStorageMaps,
  getNotesById,
  getNoteScriptByRoot,
  getAccount,
  blockSubscription,
  proofSubscription,
];
