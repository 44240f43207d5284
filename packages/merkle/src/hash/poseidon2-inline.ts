import { POSEIDON2_BASE64 } from "../gen/poseidon2-base64.ts";

/** `#poseidon2` for Node and browsers: inlined bytes need no file, no fetch and no bundler plugin. */
export function poseidon2Module(): WebAssembly.Module {
  return new WebAssembly.Module(Uint8Array.from(atob(POSEIDON2_BASE64), (char) => char.charCodeAt(0)));
}
