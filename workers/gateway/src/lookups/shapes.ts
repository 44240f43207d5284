// The JSON of the look-up routes. The handlers' types and the OpenAPI file both come from these schemas, so the
// descriptions are the routes' reference. The words are those of `ridgeline/client` and `ridgeline/payments`.

import * as v from "valibot";

const about = <Schema extends v.GenericSchema>(schema: Schema, text: string) =>
  v.pipe(schema, v.description<v.InferOutput<Schema>, string>(text));
const maybe = <Schema extends v.GenericSchema>(schema: Schema, text: string) => v.optional(about(schema, text));
/** The OpenAPI file lists such a schema once, and generated clients name a type after it. */
const named = <Schema extends v.GenericSchema>(ref: string, schema: Schema) =>
  v.pipe(schema, v.metadata<v.InferOutput<Schema>, { ref: string }>({ ref }));

const Word = v.pipe(v.string(), v.regex(/^0x[0-9a-f]{64}$/));
const AccountId = v.pipe(v.string(), v.regex(/^0x[0-9a-f]{30}$/));
const Digits = v.pipe(v.string(), v.regex(/^[0-9]+$/));
const Whole = v.pipe(v.number(), v.integer(), v.minValue(0));
const Amount = about(Digits, "In base units.");
const Time = about(Whole, "The block's time, in seconds since 1970.");
const Erased = maybe(
  v.literal(true),
  "It was consumed in the block that created it, so the chain has no details of it.",
);
const Next = maybe(v.string(), "The cursor of the following page. Only the last page has none.");
const proofOf = (what: string) => maybe(v.string(), `The path of the proof file of ${what}.`);

const Asset = named(
  "Asset",
  v.object({
    faucet: AccountId,
    amount: maybe(Digits, "Of a fungible asset, in base units."),
    id: maybe(Word, "Of an asset that is not fungible."),
    value: maybe(Word, "Of an asset that is not fungible."),
  }),
);

const Token = v.object({ symbol: v.string(), decimals: Whole, name: about(v.string(), "Any text. Escape it.") });
const Tokens = about(
  v.record(v.string(), named("Token", Token)),
  "By faucet ID, for the standard public faucets among the first 32 in this answer. Anyone can copy a symbol.",
);

const Terms = named(
  "Terms",
  v.variant("kind", [
    v.object({
      kind: v.picklist(["P2ID", "P2IDE"]),
      target: AccountId,
      timelockHeight: maybe(Whole, "Nobody can consume the note before this block."),
      reclaimHeight: maybe(Whole, "From this block on, `reclaimer` can take it back."),
      reclaimer: v.optional(AccountId),
    }),
    v.object({
      kind: v.literal("SWAP"),
      requested: Asset,
      payback: v.object({ tag: Whole, target: v.optional(AccountId), recipient: v.optional(Word) }),
    }),
    v.object({ kind: v.literal("PSWAP"), requested: Asset, minFill: Amount, creator: AccountId }),
    v.object({ kind: v.literal("MINT"), asset: Asset, output: v.object({ tag: Whole, isPublic: v.boolean() }) }),
    v.object({ kind: v.literal("BURN"), asset: Asset }),
    v.object({ kind: v.picklist(["TX_FEE", "unknown"]) }),
  ]),
);

export const Block = v.object({
  blockNum: Whole,
  commitment: Word,
  time: Time,
  transactions: v.array(v.object({ id: Word, account: AccountId })),
  notes: about(
    v.array(v.object({ id: Word, sender: AccountId, tag: Whole, isPublic: v.boolean() })),
    "Those of its note tree, so not the erased ones.",
  ),
  proof: proofOf("this block, once the chain has a later one"),
});

export const Transaction = named(
  "Transaction",
  v.object({
    id: Word,
    blockNum: Whole,
    time: Time,
    account: AccountId,
    initial: about(Word, "The account's commitment before, which is zero for a new account."),
    final: about(Word, "The account's commitment after."),
    consumed: v.array(v.object({ nullifier: Word, id: maybe(Word, "The note's ID, where the chain shows it.") })),
    created: v.array(v.object({ id: Word, tag: Whole, isPublic: v.boolean(), isErased: Erased })),
    proof: proofOf("its block, once the chain has a later one"),
  }),
);

const NOTE = {
  id: Word,
  blockNum: about(Whole, "The block that first created it."),
  time: Time,
  sender: AccountId,
  tag: Whole,
  isPublic: v.boolean(),
  transaction: maybe(Word, "The transaction that created it."),
  isErased: Erased,
  assets: maybe(v.array(Asset), "Of a public note."),
  scriptRoot: maybe(Word, "Of a public note."),
  terms: v.optional(Terms),
  consumed: maybe(
    v.object({ blockNum: Whole, by: AccountId, transaction: Word }),
    "Of a public or erased note. It is absent for any other, consumed or not.",
  ),
  unspentIn: maybe(v.object({ from: Whole, to: Whole }), "Of a public note that these blocks do not consume."),
  proof: proofOf("its creation, unless it is erased"),
};

export const Note = v.object({ ...NOTE, tokens: Tokens });

export const Account = v.object({
  id: AccountId,
  blockNum: about(Whole, "The block as of which this holds."),
  commitment: Word,
  isPublic: v.boolean(),
  details: maybe(
    v.object({ nonce: Digits, assetCount: Whole, assets: maybe(v.array(Asset), "Absent if there are over 1,000.") }),
    "Of a public account.",
  ),
  faucet: maybe(v.object({ ...Token.entries, supply: Amount, maxSupply: Amount }), "Of a standard public faucet."),
  tokens: Tokens,
});

export const TransactionPage = v.object({ transactions: v.array(Transaction), next: Next });

const Payment = named("Payment", v.object(NOTE));

export const PaymentPage = v.object({ payments: v.array(Payment), tokens: Tokens, next: Next });

export const Failure = named(
  "Failure",
  v.object({
    code: v.string(),
    message: v.string(),
    route: maybe(v.string(), "For an ID of another kind, the path that has it."),
  }),
);

export type Asset = v.InferOutput<typeof Asset>;
export type Tokens = v.InferOutput<typeof Tokens>;
export type Terms = v.InferOutput<typeof Terms>;
export type Block = v.InferOutput<typeof Block>;
export type Transaction = v.InferOutput<typeof Transaction>;
export type Note = v.InferOutput<typeof Note>;
export type Account = v.InferOutput<typeof Account>;
export type TransactionPage = v.InferOutput<typeof TransactionPage>;
export type Payment = v.InferOutput<typeof Payment>;
export type PaymentPage = v.InferOutput<typeof PaymentPage>;
export type Failure = v.InferOutput<typeof Failure>;
