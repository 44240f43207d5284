// The inspector does not count WebAssembly's memories, but Cloudflare's 128 MB do. This notes each one as it is made.

const memories: WebAssembly.Memory[] = [];

WebAssembly.Instance = new Proxy(WebAssembly.Instance, {
  construct(Instance, args) {
    const instance: WebAssembly.Instance = Reflect.construct(Instance, args);
    memories.push(...Object.values(instance.exports).filter((each) => each instanceof WebAssembly.Memory));
    return instance;
  },
});

/** A memory never shrinks, so this is also the most that they have taken. */
export const wasmBytes = (): number => memories.reduce((sum, { buffer }) => sum + buffer.byteLength, 0);
