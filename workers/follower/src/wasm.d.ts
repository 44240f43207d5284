declare module "*/secp256k1.wasm" {
  const compiled: WebAssembly.Module;
  export default compiled;
}

declare module "*/signature-tables.wasm" {
  const compiled: WebAssembly.Module;
  export default compiled;
}
