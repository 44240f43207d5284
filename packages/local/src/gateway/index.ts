// Runs the Worker on this machine, in miniflare, with its storage in a folder.

export { bundleWorker } from "./bundle.ts";
export { type Gateway, type LaunchOptions, type LogEntry, launchGateway, NO_DELAYS } from "./launch.ts";
export { describeWorker } from "./worker.ts";
