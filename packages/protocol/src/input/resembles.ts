import { editDistance } from "./text.ts";

/** Other chains' words for Miden's, and other forms of ours. */
const SYNONYMS = /* @__PURE__ */ new Map([
  ["number", "num"],
  ["height", "num"],
  ["no", "num"],
  ["start", "from"],
  ["end", "to"],
  ["length", "len"],
  ["with", "include"],
  ["scanning", "scan"],
]);

/**
 * Whether someone who wrote `given` probably meant `name`: if the words of either are all among the other's, whatever
 * their case, order or plural, or if the two differ by a slip of the fingers.
 */
export function resembles(given: string, name: string): boolean {
  const [ours, theirs] = [wordsOf(name), wordsOf(given)];
  if (theirs.length === 0) return false;
  if (theirs.every((word) => ours.includes(word)) || ours.every((word) => theirs.includes(word))) return true;
  const [a, b] = [lettersOf(name), lettersOf(given)];
  const slips = a.length < 5 ? 0 : a.length < 8 ? 1 : 2;
  return b.replace("number", "num") === a || (Math.abs(a.length - b.length) <= slips && editDistance(a, b) <= slips);
}

const lettersOf = (name: string) => name.toLowerCase().replace(/[^a-z0-9]/g, "");

function wordsOf(name: string): string[] {
  const words = name.replace(/([a-z0-9])([A-Z])/g, "$1 $2").toLowerCase();
  return (words.match(/[a-z0-9]+/g) ?? []).map((word) => SYNONYMS.get(word) ?? word.replace(/(..)s$/, "$1"));
}
