// The audit behind `ridgeline audit`. It verifies a gateway's blocks from genesis, works out from them what every
// index and download must say, and compares that with what the gateway serves.

export { type AuditReport, audit, type Phase } from "./audit.ts";
