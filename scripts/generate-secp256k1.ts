// The follower's two WebAssembly modules for signatures.
import { readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { compileAssembly } from "./assemblyscript.ts";

const follower = resolve("workers/follower");

// libsecp256k1 is copied out of tiny-secp256k1 (MIT licence). A Worker must import a compiled module, and that package
// does not export the file.
const wasm = readFileSync(new URL("secp256k1.wasm", import.meta.resolve("tiny-secp256k1")));
writeFileSync(`${follower}/src/gen/secp256k1.wasm`, wasm);

await compileAssembly(follower, `${follower}/src/gen/signature-tables.wasm`);
