// The look-up routes, as data. serve.ts checks requests against these, and `npm run generate` writes the OpenAPI file
// from them. Nothing here imports the Worker's runtime, so that the generator can run in Node.

import * as v from "valibot";
import { Account, Block, Note, PaymentPage, Transaction, TransactionPage } from "./shapes.ts";

/** Each entry of a page can cost a read of R2, for its block's time. */
const MAX_PAGE = 25;

/** An address may have routing parameters, which BIP 350's limit of 90 characters does not cover. */
export const MAX_ID_LENGTH = 1024;

/** What each kind of ID looks like. Case, and the spaces that come with pasting, do not matter. */
export const SPELLINGS = {
  block: /^\s*[0-9]{1,10}\s*$/,
  word: /^\s*(0[xX])?[0-9a-fA-F]{64}\s*$/,
  account: /^\s*((0[xX])?[0-9a-fA-F]{30}|(miden:)?[a-zA-Z]{1,16}1[a-zA-Z0-9]{32}(_[a-zA-Z0-9]{1,900})?)\s*$/,
};

/** The examples are on the bundled chain. */
const idOf = (spelling: RegExp, wanted: string, example: string) =>
  v.object({
    id: v.pipe(
      v.string(),
      v.regex(spelling, `this route takes ${wanted}`),
      v.description(`Takes ${wanted}.`),
      v.examples([example]),
    ),
  });

const ACCOUNT = idOf(
  SPELLINGS.account,
  "an account's ID, as 30 hex digits, or its address",
  "0x5588be333624a5915ac49437c0803c",
);

const PAGE = v.object({
  cursor: v.optional(
    v.pipe(
      v.string("give `cursor` once"),
      v.regex(/^[0-9]{1,16}$/, "`cursor` must be the `next` of an earlier page"),
      v.description("The `next` of the page before."),
    ),
  ),
  limit: v.optional(
    v.pipe(
      v.string("give `limit` once"),
      v.regex(/^(1?[1-9]|10|2[0-5])$/, `\`limit\` must be a whole number from 1 to ${MAX_PAGE}`),
      v.description(`How many entries a page has at most, from 1 to ${MAX_PAGE}.`),
    ),
    String(MAX_PAGE),
  ),
});

export type Page = v.InferOutput<typeof PAGE>;

const NO_QUERY = v.object({});

export const ROUTES = {
  getBlock: {
    path: "/v1/blocks/:id",
    summary: "A block's commitment, time, transactions and notes",
    param: idOf(SPELLINGS.block, "a block's number", "12"),
    query: NO_QUERY,
    answer: Block,
  },
  getTransaction: {
    path: "/v1/transactions/:id",
    summary: "A transaction's block and account, and the notes that it consumed and created",
    param: idOf(
      SPELLINGS.word,
      "a transaction's ID, as 64 hex digits",
      "0x6ac715d6407e17ba43a91badb832b3ad641b470442ec6f1eef4078bb78ab2966",
    ),
    query: NO_QUERY,
    answer: Transaction,
  },
  getNote: {
    path: "/v1/notes/:id",
    summary: "A note's origin, and a public note's assets, terms and spend",
    param: idOf(
      SPELLINGS.word,
      "a note's ID, as 64 hex digits",
      "0xe8e0358c4a3512ec11e6c7425a857e6f556f0e30503b2ee8b7550fef88b741e6",
    ),
    query: NO_QUERY,
    answer: Note,
  },
  getAccount: {
    path: "/v1/accounts/:id",
    summary: "An account's commitment, a public account's nonce and balances, and a faucet's token",
    param: ACCOUNT,
    query: NO_QUERY,
    answer: Account,
  },
  listTransactions: {
    path: "/v1/accounts/:id/transactions",
    summary: "An account's own transactions, newest first. A page has whole blocks, so one block can exceed `limit`",
    param: ACCOUNT,
    query: PAGE,
    answer: TransactionPage,
  },
  listPayments: {
    path: "/v1/accounts/:id/payments",
    summary: "The public P2ID and P2IDE notes that pay an account, newest first and each once",
    param: ACCOUNT,
    query: PAGE,
    answer: PaymentPage,
  },
} as const;

export type RouteName = keyof typeof ROUTES;
