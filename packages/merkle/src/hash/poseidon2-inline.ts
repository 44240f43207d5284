import { POSEIDON2_BASE64 } from "../gen/poseidon2-base64.ts";

// `#poseidon2` for Node and browsers: inlined bytes need no file, no fetch and no bundler plugin.

const bytes = () => Uint8Array.from(atob(POSEIDON2_BASE64), (char) => char.charCodeAt(0));

export const poseidon2Module = (): WebAssembly.Module => new WebAssembly.Module(bytes());

export const compilePoseidon2 = (): Promise<WebAssembly.Module> => WebAssembly.compile(bytes());
