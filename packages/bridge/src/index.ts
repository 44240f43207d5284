// The bridge behind `ridgeline bridge`. It takes native gRPC, which a Worker cannot speak, and passes each call on to
// a gateway as gRPC-Web.

export { startBridge } from "./server.ts";
