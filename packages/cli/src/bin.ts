#!/usr/bin/env node
// Nothing is imported before the check, so that an old Node gets as far as the message.
const [major, minor] = process.versions.node.split(".").map(Number);
if (major < 22 || (major === 22 && minor < 19)) {
  console.error(`Ridgeline needs Node 22.19 or later, and this is Node ${process.versions.node}.`);
  process.exitCode = 1;
} else {
  void import("./main.ts").then(({ main }) => main(process.argv.slice(2)));
}
