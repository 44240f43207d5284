import { createGateway } from "./app.ts";
import type { Env } from "./context.ts";

export { Follower } from "../../follower/src/follower.ts";

export default {
  fetch: createGateway((request) => fetch(request)).fetch,

  /** The only way to the follower. */
  async scheduled(_controller, env) {
    await env.FOLLOWER.getByName("follower").wake();
  },
} satisfies ExportedHandler<Env>;
