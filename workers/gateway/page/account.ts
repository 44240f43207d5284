// An account in words. Its state is proven, and its two lists are the gateway's word. No DOM.
import { decodeFaucet, formatAmount } from "#standards";
import { describeAsset, quoteName, type Tokens } from "#standards/words";
import type { Payment, PaymentPage, TransactionPage } from "../src/lookups/shapes.ts";
import { type Answer, blockLink, type Line, type List, type ListPage, linked, row, shortLink } from "./answer.ts";
import { getJson } from "./gateway.ts";
import { conditions, holdings } from "./note-line.ts";
import type { Prover } from "./prove.ts";
import { age, counted, date, MAX_TIP_AGE_MS, number } from "./words.ts";

const PAGE_LENGTH = 10;

export async function accountAnswer(prover: Prover, id: string): Promise<Answer> {
  const { proven, read, tokensOf } = await prover.accounts();
  const account = await read(id).account(undefined, { withMaps: false });
  // The gateway chooses the block. Only its signed time and the reader's own clock show whether it is the present.
  const ageMs = Date.now() - 1000 * proven.anchor.timestamp;
  const isOld = ageMs > MAX_TIP_AGE_MS;
  const asOf = `as of block ${number(prover.tip)}${isOld ? `, which is ${age(ageMs)} old` : ""}`;
  const answer: Omit<Answer, "title"> = { tone: isOld ? "waiting" : "good", basis: proven, lists: listsOf(id) };
  if (!account) {
    const sentences = [
      "An account gets onto the chain with its first transaction. It can be paid before that: the notes wait for it.",
    ];
    const title = [`Verified: this account is not on the chain, ${asOf}.`];
    return { ...answer, tone: "waiting", title, sentences, rows: [row("Account", { hash: id })] };
  }
  const { commitment, details } = account;
  const rows = [row("Account", { hash: id }), row("Commitment", { hash: commitment })];
  if (!details) {
    const sentences = ["The chain keeps only a hash of its state, so only its owner knows its balances."];
    return { ...answer, title: [`Verified: this is a private account, ${asOf}.`], sentences, rows };
  }

  const { assets, nonce } = details;
  const tokens = await tokensOf(assets);
  const balances = assets.length > 0 ? assets.map((asset) => linked(describeAsset(asset, tokens))) : [["nothing"]];
  const issued = decodeFaucet(details);
  const tokenRows = issued && [
    row("Token", `${issued.symbol}, named ${quoteName(issued)}, with ${counted(issued.decimals, "decimal place")}`),
    row("Supply", `${formatAmount(issued.supply, issued)}, of at most ${formatAmount(issued.maxSupply, issued)}`),
  ];
  const what = issued ? `a faucet that issues ${issued.symbol}` : "a public account";
  return {
    ...answer,
    title: [`Verified: this is ${what}, ${asOf}.`],
    sentences: [
      "A payment joins its balances once it consumes the note. Anyone can copy a symbol, so check the faucet.",
    ],
    rows: [...(tokenRows ?? []), { name: "Holds", lines: balances }, row("Nonce", String(nonce)), ...rows],
  };
}

function listsOf(id: string): List[] {
  const pages =
    <Body extends { next?: string }>(name: string, linesOf: (body: Body) => Line[], cursor?: string) =>
    async (): Promise<ListPage> => {
      const query = new URLSearchParams({ limit: String(PAGE_LENGTH), ...(cursor && { cursor }) });
      const body = await getJson<Body>(`/v1/accounts/${id}/${name}?${query}`);
      return { lines: linesOf(body), next: body.next ? pages(name, linesOf, body.next) : undefined };
    };
  return [
    {
      title: "Payments to it",
      empty: "None in a public note. Private notes do not show whom they pay.",
      first: pages("payments", ({ payments, tokens }: PaymentPage) =>
        payments.map((note) => paymentLine(id, note, tokens)),
      ),
    },
    {
      title: "Its transactions",
      empty: "None.",
      first: pages("transactions", ({ transactions }: TransactionPage) =>
        transactions.map((each) => [
          shortLink(each.id),
          " in block ",
          blockLink(each.blockNum),
          `, ${date(each.time)}`,
        ]),
      ),
    },
  ];
}

function paymentLine(account: string, payment: Payment, tokens: Tokens): Line {
  const { id, assets = [], sender, blockNum, consumed, terms } = payment;
  const waiting = `not yet consumed${terms && "target" in terms ? conditions(terms) : ""}`;
  const fate = !consumed ? waiting : consumed.by === account ? "consumed" : "taken back";
  return [...holdings(id, assets, tokens), " from ", shortLink(sender), " in block ", blockLink(blockNum), `, ${fate}`];
}
