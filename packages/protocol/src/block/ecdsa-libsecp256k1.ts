import type { VerifySignature } from "./signatures.ts";

/** The part of tiny-secp256k1's module that verifies. The globals are the addresses of its input buffers. */
type Exports = {
  memory: WebAssembly.Memory;
  HASH_INPUT: WebAssembly.Global;
  PUBLIC_KEY_INPUT: WebAssembly.Global;
  SIGNATURE_INPUT: WebAssembly.Global;
  /** Gives 1 if valid, 0 if not, and another code if an input does not parse. */
  verify(keyLength: number, requireLowS: 0 | 1): number;
};

/**
 * The fast verifier, for the follower. `module` is `tiny-secp256k1/lib/secp256k1.wasm`, compiled by the caller: the
 * package's own loader compiles bytes at run time, which Workers forbid.
 */
export function libsecp256k1(module: WebAssembly.Module): VerifySignature {
  let wasm: Exports | undefined;
  return (digest, publicKey, signature) => {
    wasm ??= instantiate(module);
    const memory = new Uint8Array(wasm.memory.buffer);
    memory.set(digest, Number(wasm.HASH_INPUT.value));
    memory.set(publicKey, Number(wasm.PUBLIC_KEY_INPUT.value));
    memory.set(signature, Number(wasm.SIGNATURE_INPUT.value));
    return wasm.verify(publicKey.length, 1) === 1;
  };
}

function instantiate(module: WebAssembly.Module): Exports {
  const generateInt32 = () => crypto.getRandomValues(new Int32Array(1))[0];
  return new WebAssembly.Instance(module, { "./rand.js": { generateInt32 } }).exports as Exports;
}
