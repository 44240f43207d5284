// Plain Merkle trees of a fixed depth. The trees themselves are public, through `ridgeline/merkle`. The project's other
// packages need only the comparison of a computed root with a trusted one.

export { checkRoot } from "./merkle-path.ts";
