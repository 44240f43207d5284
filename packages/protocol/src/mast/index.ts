// The root of a program. Miden sends code as a MAST (a Merkle tree of operations) without its hashes, and a public
// note's ID depends on its script's root, so this parses the tree and hashes it.

export { externalScript } from "./external.ts";
export { scriptRoot } from "./mast.ts";
