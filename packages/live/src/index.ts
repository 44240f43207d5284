// `ridgeline/live`: a replacement for `fetch` that answers a Miden wallet's idle polls on the device, from a gateway's
// live feed. It is public, and kept for ever. docs/live.md is its manual.

export { type LiveFetch, type LiveFetchOptions, liveFetch } from "./fetch.ts";
