declare module "*/poseidon2.wasm" {
  const compiled: WebAssembly.Module;
  export default compiled;
}
