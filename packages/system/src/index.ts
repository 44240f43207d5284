// What the programs that run in Node share: errors worded for a terminal, listening on a port, cleaning up, and calls
// to a node or a gateway.

export { Cleanup } from "./cleanup.ts";
export { codeOf, reasonOf, UsageError, UserError } from "./errors.ts";
export { readCheckpoint, readHealth, waitForBlock } from "./gateway-health.ts";
export { bearer, callGrpcWeb, type Metadata } from "./grpc-web.ts";
export { type Address, checkFree, type Listener, LOOPBACK, listen } from "./listen.ts";
export { PACKAGE_ROOT, readManifest } from "./manifest.ts";
