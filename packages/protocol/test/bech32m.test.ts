import { bech32, bech32m } from "@scure/base";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { bech32mBytes } from "../src/account/bech32m.ts";

const orNothing = (read: () => Uint8Array) => {
  try {
    return read();
  } catch {
    return undefined;
  }
};

test("it takes and refuses what @scure/base does, with the same bytes", async () => {
  const counts = { taken: 0, refused: 0 };
  const property = fc.property(
    fc.stringMatching(/^[a-z0-9_~]{1,8}$/),
    fc.oneof(fc.uint8Array({ maxLength: 40 }).map(bech32m.toWords), fc.array(fc.nat(31), { maxLength: 40 })),
    fc.constantFrom(bech32m, bech32m, bech32m, bech32),
    fc.option(fc.tuple(fc.nat(), fc.constantFrom("", "q", "1", "b", "l7", " ", "é")), { freq: 2 }),
    (prefix, words, coder, change) => {
      const letters = [...coder.encode(prefix, words, false)];
      if (change) letters[change[0] % letters.length] = change[1];
      const text = letters.join("");
      const expected = orNothing(() => bech32m.fromWords(bech32m.decode(text as `${string}1${string}`, 1023).words));
      counts[expected ? "taken" : "refused"]++;
      expect(orNothing(() => bech32mBytes(text))).toEqual(expected);
    },
  );
  await fc.assert(property, { seed: 350, numRuns: 3000 });
  expect(Math.min(counts.taken, counts.refused)).toBeGreaterThan(400);
});
