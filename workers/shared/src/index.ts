// What the gateway and the follower both need: the Worker's settings, its log, and calls to an upstream node.

export { messageOf } from "#protocol/wire";
export { log } from "./log.ts";
export {
  DATABASE_SIZE_MB,
  LOCATIONS,
  type Location,
  MAX_BLOCK_MB,
  readLocation,
  readSettings,
  type Settings,
  SettingsError,
  type Variables,
} from "./settings.ts";
export {
  callUnary,
  type Fetch,
  type Upstream,
  UpstreamCall,
  UpstreamError,
  UpstreamStatus,
  UpstreamTimeout,
  within,
} from "./upstream.ts";
