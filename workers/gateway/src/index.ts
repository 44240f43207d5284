// The gateway, the stateless half of the Worker. `createGateway` returns the handler of every route: the node's API
// and the note transport's (rpc/ and methods/), the downloads, and what an operator watches (monitoring/).

export { createGateway } from "./app.ts";
export type { Env } from "./http/context.ts";
export { LIMITS, type Limits } from "./http/limits.ts";
export { READS } from "./methods/index.ts";
export { FORWARDED } from "./rpc/forward.ts";
