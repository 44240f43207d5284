// The parts of a line that stands for a public note, in a transaction or in a list. No DOM.
import type { PayToId } from "#protocol/standards";
import { describeAmount, type Tokens } from "#standards/words";
import { type Line, shortLink } from "./answer.ts";
import { number } from "./words.ts";

/** A link to the note. The faucets are always named, because anyone can copy a symbol. */
export function holdings(id: string, assets: Parameters<typeof describeAmount>[0][], tokens: Tokens): Line {
  const label = assets.map((asset) => describeAmount(asset, tokens)).join(" and ") || "nothing";
  const faucets = assets.flatMap(({ faucet }, i) => [i === 0 ? " of faucet " : " and ", shortLink(faucet)]);
  return [{ link: id, label }, ...faucets];
}

/** What may keep a payment from its recipient, as the end of a line. */
export function conditions({ target, reclaimer = target, timelockHeight }: PayToId): string {
  const lock = timelockHeight ? `, locked until block ${number(timelockHeight)}` : "";
  return reclaimer === target ? lock : `${lock}, can be taken back`;
}
