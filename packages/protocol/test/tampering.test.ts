// Each case damages the first block of the fixture chains that has what it needs, and names the check that must object.

import { create } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { wordOf } from "#merkle/bytes";
import { EDGES_CHAIN, REAL_CHAIN } from "#test/support/chains.ts";
import { decode, follow } from "#test/support/follow.ts";
import { readBlockNotes } from "../src/block/notes.ts";
import { readTransaction } from "../src/block/transaction.ts";
import { transactionsCommitment } from "../src/block/transaction-hashes.ts";
import { type BlockContext, verifyBlock } from "../src/block/verify-block.ts";
import { AccountUpdateDetailsSchema } from "../src/gen/account_pb.ts";
import { OutputNoteBatchSchema, type SignedBlock } from "../src/gen/block_pb.ts";
import { WordSchema } from "../src/gen/primitives_pb.ts";
import { type BlockCheck, BlockError } from "../src/wire/errors.ts";

const steps = [...follow(EDGES_CHAIN, 150), ...follow(REAL_CHAIN)];

const UNSUITABLE = new Error("this block lacks what the case needs");
function need<T>(value: T | undefined | false): T {
  if (value === undefined || value === false) throw UNSUITABLE;
  return value;
}

const word = (n = 1) => create(WordSchema, { encoded: wordOf(n, 2, 3, 4) });
const set = <T extends object>(target: T | undefined, fields: Partial<T>) => Object.assign(need(target), fields);
const repeat = <T>(list: T[], times = 1) => list.push(...Array<T>(times).fill(need(list[0])));
const several = <T>(list: T[]) => need(list.length > 1 && list);
function flip(bytes: Uint8Array | undefined, at: number, mask = 1): void {
  need(bytes)[at] ^= mask;
}

type B = SignedBlock;
const child = (b: B) => need(b.signatures.length > 0 && b);
const genesis = (b: B) => need(b.signatures.length === 0 && b);
const header = (b: B) => need(child(b).header);
const validators = (b: B) => need(header(b).validatorConfig);
const signature = (b: B) => need(b.signatures[0]?.signature.value);
const body = (b: B) => need(child(b).body);
const transaction = (b: B) => need(body(b).transactions[0]);
const batch = (b: B) => need(body(b).outputNoteBatches.find(({ notes }) => notes.length > 0)).notes;
const notes = (b: B) =>
  body(b).outputNoteBatches.flatMap((outputs) => outputs.notes.map(({ note }) => need(note).note));
const privateNote = (b: B) => need(notes(b).find((note) => note.case === "private")).value;
const publicNote = (b: B) => need(notes(b).find((note) => note.case === "public")?.value.note);
const recipient = (b: B) => need(publicNote(b).noteDetails?.recipient);
const assets = (b: B) => need(publicNote(b).noteDetails).assets;
const attachment = (b: B) => need(privateNote(b).attachments?.attachments[0]);
const update = (b: B, type: "public" | "private") =>
  need(body(b).updatedAccounts.find(({ details }) => details?.update.case === type));
const patches = (b: B) =>
  need(b.body).updatedAccounts.flatMap(({ details }) =>
    details?.update.case === "public" ? details.update.value : [],
  );
const patch = (b: B) => need(patches(child(b)).find(({ code }) => !code?.code));
const creation = (b: B) => need(patches(b).find(({ code }) => code?.code));
const code = (b: B) => need(creation(b).code?.code);
const slots = (b: B) => need(creation(b).storage).slots;
const vault = (b: B) => need(patch(b).vault).entries;
const mapUpdate = (b: B) =>
  need(
    need(patch(b).storage)
      .slots.map((slot) => (slot.patch.case === "map" ? slot.patch.value.operation : undefined))
      .find((operation) => operation?.case === "update"),
  ).value.entries;

/** Plays dishonest validators: after the edit, the header is made to match the body and any signature passes. */
const signed = (edit: (b: B) => unknown) => (b: B, context: BlockContext) => {
  edit(b);
  const transactions = body(b).transactions.map((message) => readTransaction(message, ""));
  need(header(b).txCommitment).encoded = transactionsCommitment(transactions);
  need(header(b).noteRoot).encoded = readBlockNotes(body(b).outputNoteBatches, "").root;
  context.verify = () => true;
};

type Case = [name: string, check: BlockCheck, reason: string, tamper: (b: B, context: BlockContext) => unknown];
const UPGRADE = "an upgrade is needed";

// biome-ignore format: one case a line
const cases: Case[] = [
  ["no header", "header", "header: is missing", (b) => set(b, { header: undefined })],
  ["no block version", "header", "version: is missing", (b) => set(header(b), { version: 0 })],
  ["a later block version", "header", UPGRADE, (b) => Object.assign(header(b), { version: 2 })],
  ["a short Word", "header", "has 31 bytes", (b) => set(header(b).accountRoot, { encoded: new Uint8Array(31) })],
  ["a non-canonical Word", "header", "outside the field", (b) => header(b).nullifierRoot?.encoded.fill(255)],
  ["no validators", "header", "is empty", (b) => set(validators(b), { keys: [], quorum: 0 })],
  ["too many validators", "header", "limit of 5", (b) => repeat(validators(b).keys, 5)],
  ["a lower quorum", "header", "must sign", (b) => validators(b).quorum--],
  ["unsorted validators", "header", "ascending", (b) => several(validators(b).keys).reverse()],
  ["a repeated validator", "header", "distinct", (b) => several(validators(b).keys).copyWithin(1, 0, 1)],
  ["a key off the curve", "header", "not a point", (b) => validators(b).keys[0].key.value?.fill(0)],
  ["another height", "block-number", "comes next", (b) => need(header(b).blockNum).blockNum++],
  ["another parent", "parent-link", "prev_block", (b) => set(header(b), { prevBlockCommitment: word() })],
  ["a parent of genesis", "parent-link", "prev_block", (b) => set(genesis(b).header, { prevBlockCommitment: word() })],
  ["another timestamp", "signatures", "not a signature", (b) => header(b).timestamp++],
  ["another account root", "signatures", "not a signature", (b) => set(header(b), { accountRoot: word() })],
  ["a missing signature", "signatures", "entries for", (b) => child(b).signatures.pop()],
  ["an extra signature", "signatures", "entries for", (b) => repeat(b.signatures)],
  ["swapped signatures", "signatures", "signatures[0]", (b) => several(b.signatures).reverse()],
  ["a bad last signature", "signatures", "not a signature", (b) => flip(several(b.signatures).at(-1)?.signature.value, 9)],
  ["a bad recovery byte", "signatures", "recovery byte", (b) => flip(signature(b), 64, 4)],
  ["a signed genesis", "signatures", "nobody", (b) => set(genesis(b), { signatures: decode(steps[1].bytes).signatures })],
  ["another history", "chain-commitment", "chain so far", (_, c) => set(c, { chainCommitment: word().encoded })],
  ["another config", "protocol-config", "in force", (_, c) => set(c, { protocolConfigCommitment: word().encoded })],
  ["no body", "body", "body: is missing", (b) => set(b, { body: undefined })],
  ["65 batches", "body", "limit of 64", (b) => repeat(body(b).outputNoteBatches, 64)],
  ["an overfull batch", "body", "limit of 1024", (b) => repeat(batch(b), 1024)],
  ["too many nullifiers", "body", "limit of 65536", (b) => repeat(body(b).createdNullifiers, 65_536)],
  ["too many accounts", "body", "limit of 65536", (b) => repeat(body(b).updatedAccounts, 65_536)],
  ["a batch in genesis", "body", "only accounts", (b) => genesis(b).body?.outputNoteBatches.push(create(OutputNoteBatchSchema))],
  ["another final state", "transactions", "transaction_id", (b) => set(transaction(b), { finalStateCommitment: word() })],
  ["another input", "transactions", "transaction_id", (b) => set(transaction(b).inputNotes[0], { nullifier: word() })],
  ["another output tag", "transactions", "transaction_id", (b) => need(transaction(b).outputNotes[0]?.metadata).tag++],
  ["a repeated input", "transactions", "appears twice", (b) => repeat(transaction(b).inputNotes)],
  ["a repeated output", "transactions", "appears twice", (b) => repeat(transaction(b).outputNotes)],
  ["too many outputs", "transactions", "limit of 1024", (b) => repeat(transaction(b).outputNotes, 1024)],
  ["a repeated transaction", "transactions", "appears twice", (b) => repeat(body(b).transactions)],
  ["a bad ID suffix", "transactions", "low byte", (b) => need(transaction(b).accountId?.version.value?.suffix).value++],
  ["a bad ID prefix", "transactions", "version 1", (b) => need(transaction(b).accountId?.version.value?.prefix).value++],
  ["a later account ID", "transactions", UPGRADE, (b) => set(transaction(b).accountId, { version: { case: undefined }, $unknown: [{ no: 2, wireType: 2, data: Uint8Array.of(0) }] })],
  ["a dropped transaction", "tx-commitment", "tx_commitment", (b) => need(body(b).transactions.pop())],
  ["reordered transactions", "tx-commitment", "tx_commitment", (b) => several(body(b).transactions).reverse()],
  ["another transacting account", "tx-commitment", "tx_commitment", (b) => set(transaction(b).accountId?.version.value?.suffix, { value: 0n })],
  ["a later note version", "notes", UPGRADE, (b) => Object.assign(need(publicNote(b).metadata), { version: 2 })],
  ["a later MAST version", "notes", UPGRADE, (b) => flip(recipient(b).script?.mast?.encoded, 7)],
  ["a public note with private metadata", "notes", "says private", (b) => set(publicNote(b).metadata, { noteType: 1 })],
  ["a private note with public metadata", "notes", "says public", (b) => set(privateNote(b).header?.metadata, { noteType: 2 })],
  ["other attached words", "notes", "commits to", (b) => attachment(b).words.fill(word())],
  ["another attachment scheme", "notes", "commits to", (b) => set(attachment(b), { scheme: attachment(b).scheme === 7 ? 8 : 7 })],
  ["a reserved scheme", "notes", "not a scheme", (b) => set(attachment(b), { scheme: 0 })],
  ["an overlong attachment", "notes", "limit of 256", (b) => repeat(attachment(b).words, 256)],
  ["a repeated asset", "notes", "appears twice", (b) => repeat(assets(b))],
  ["too many assets", "notes", "limit of 16", (b) => repeat(assets(b), 16)],
  ["too much note storage", "notes", "limit of 1024", (b) => repeat(need(recipient(b).storage).items, 1024)],
  ["a shared note index", "notes", "is taken", (b) => repeat(batch(b))],
  ["an index beyond the batch", "notes", "beyond the batch", (b) => set(batch(b)[0], { noteIndexInBatch: 1024 })],
  ["a repeated note", "notes", "appears twice", (b) => batch(b).push({ ...batch(b)[0], noteIndexInBatch: 1023 })],
  ["a dropped note", "note-root", "note_root", (b) => batch(b).pop()],
  ["a moved note", "note-root", "note_root", (b) => set(batch(b)[0], { noteIndexInBatch: 1023 })],
  ["another serial number", "note-root", "note_root", (b) => set(recipient(b), { serialNum: word() })],
  ["another amount", "note-root", "note_root", (b) => flip(assets(b)[0]?.value?.encoded, 0)],
  ["another script", "note-root", "note_root", (b) => flip(recipient(b).script?.mast?.encoded, need(recipient(b).script?.mast).encoded.length - 33)],
  ["a signed note from nowhere", "output-notes", "no transaction creates", signed((b) => set(recipient(b), { serialNum: word() }))],
  ["a signed omission of a note", "output-notes", "lacks note", signed((b) => batch(b).pop())],
  ["a note erased before it exists", "output-notes", "lacks note", signed((b) => need(b.signatures.length === 1 && body(b).transactions.length === 2 && body(b).transactions.reverse()))],
  ["a dropped nullifier", "nullifiers", "consumed notes", (b) => need(body(b).createdNullifiers.pop())],
  ["an added nullifier", "nullifiers", "consumed notes", (b) => body(b).createdNullifiers.push(word())],
  ["another nullifier", "nullifiers", "inputs", (b) => flip(body(b).createdNullifiers[0]?.encoded, 0)],
  ["reordered nullifiers", "nullifiers", "inputs", (b) => several(body(b).createdNullifiers).reverse()],
  ["a dropped account", "accounts", "lacks account", (b) => need(body(b).updatedAccounts.pop())],
  ["a repeated account", "accounts", "repeats", (b) => repeat(body(b).updatedAccounts)],
  ["an idle account", "accounts", "no transaction changes", (b) => set(body(b), { updatedAccounts: decode(steps[0].bytes).body?.updatedAccounts.slice(0, 1), transactions: need(body(b).transactions.length === 0 && []) })],
  ["another account state", "accounts", "final_state", (b) => set(update(b, "private"), { finalStateCommitment: word() })],
  ["a zero account in genesis", "accounts", "is zero", (b) => genesis(b).body?.updatedAccounts[0].finalStateCommitment?.encoded.fill(0)],
  ["a hidden public update", "accounts", "must be public", (b) => set(update(b, "public"), { details: create(AccountUpdateDetailsSchema, { update: { case: "private", value: {} } }) })],
  ["a patch for a private account", "accounts", "must be private", (b) => set(update(b, "private"), { details: update(b, "public").details })],
  ["another account's patch", "accounts", "not that of", (b) => set(patch(b).accountId?.version.value?.suffix, { value: 0n })],
  ["a later patch version", "accounts", UPGRADE, (b) => Object.assign(patch(b), { version: 2 })],
  ["a patch with no nonce", "accounts", "final_nonce", (b) => set(creation(b), { finalNonce: undefined })],
  ["a zero nonce", "accounts", "cannot be zero", (b) => set(patch(b).finalNonce, { value: 0n })],
  ["a repeated vault entry", "accounts", "appears twice", (b) => repeat(vault(b))],
  ["a bad asset ID", "accounts", "not an asset ID", (b) => flip(vault(b)[0]?.assetId?.encoded, 16, 0x80)],
  ["a bad amount", "accounts", "not an amount", (b) => flip(vault(b).find(({ assetId }) => assetId?.encoded[16] === 0x11)?.value?.encoded, 8)],
  ["a repeated slot", "accounts", "appears twice", (b) => repeat(slots(b))],
  ["a bad slot name", "accounts", "slot_name", (b) => set(slots(b)[0], { slotName: "a::_b" })],
  ["a repeated map key", "accounts", "appears twice", (b) => repeat(mapUpdate(b))],
  ["an empty map update", "accounts", "is empty", (b) => mapUpdate(b).splice(0)],
  ["a new account that updates a slot", "accounts", "only create", (b) => set(slots(b)[0]?.patch.value?.operation, { case: "update" })],
  ["a new account with no code", "accounts", "code", (b) => set(creation(b).code, { code: undefined })],
  ["a forged procedure", "accounts", "not a root of the forest", (b) => code(b).procedureRoots.fill(word(), 0, 1)],
  ["forged code", "accounts", "not a root of the forest", (b) => set(code(b), { mast: recipient(b).script?.mast })],
  ["unsorted procedures", "accounts", "must ascend", (b) => need(code(b).procedureRoots.length > 3) && code(b).procedureRoots.reverse()],
];

function refusal(tamper: Case[3]): { error: unknown; blockNum: number } {
  for (const { bytes, context: trusted, verified } of steps) {
    const block = decode(bytes);
    const context = { ...trusted };
    try {
      tamper(block, context);
    } catch (error) {
      if (error === UNSUITABLE) continue;
      throw error;
    }
    try {
      verifyBlock(block, context);
    } catch (error) {
      return { error, blockNum: verified.blockNum };
    }
    throw new Error(`block ${verified.blockNum} was accepted`);
  }
  throw new Error("no block suits this case");
}

test.each(cases)("%s fails the %s check", (_name, check, reason, tamper) => {
  const { error, blockNum } = refusal(tamper);
  expect(error).toBeInstanceOf(BlockError);
  expect(error).toMatchObject({
    message: expect.stringContaining(reason),
    check,
    blockNum,
    upgradeNeeded: reason === UPGRADE,
  });
  expect(String(error)).toContain(`block ${blockNum} failed the ${check} check`);
});
