import { concat, fromHex, type Word } from "#merkle/bytes";

/** A forest without digests, of version 0.0.4, up to the digest of its one node. That node is external, and is its root. */
const BEFORE_ROOT = "4d4153540200000401030300000000010000000000000080";
const EMPTY_ADVICE_MAP = 1;

/** A script with this root and no code, as Miden's client gives a standard note. Whoever runs it has the code already. */
export const externalScript = (root: Word) => ({
  entrypoint: 0,
  mast: { encoded: concat([fromHex(BEFORE_ROOT), root, [EMPTY_ADVICE_MAP]]) },
});
