/// <reference path="./poseidon2-wasm.d.ts" />
import compiled from "../gen/poseidon2.wasm";

/** `#poseidon2` for workerd, which runs only WebAssembly that was compiled at upload. */
export function poseidon2Module(): WebAssembly.Module {
  return compiled;
}

export const compilePoseidon2 = async (): Promise<WebAssembly.Module> => compiled;
