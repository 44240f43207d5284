// The Worker: one script that holds the gateway, which answers requests, and the Durable Objects.
import { Follower, wakeFollower } from "#follower";
import { createGateway, type Env } from "#gateway";
import { Hub, Relay } from "#hub";

export { Follower, Hub, Relay };

export interface Bindings extends Env {
  FOLLOWER: DurableObjectNamespace<Follower>;
}

export default {
  fetch: createGateway((request) => fetch(request)).fetch,

  /** The only way to the follower. */
  async scheduled(_controller, env) {
    await wakeFollower(env);
  },
} satisfies ExportedHandler<Bindings>;
