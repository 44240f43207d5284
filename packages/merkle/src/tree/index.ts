// Plain Merkle trees of a fixed depth, and the check of one leaf's path.

export { checkRoot } from "./merkle-path.ts";
