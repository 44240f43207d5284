// The `ridgeline` command: its subcommands, their arguments and their output. bin.ts is the program, and these are the
// parts of it that scripts and tests use.

export { COMMANDS } from "./commands/index.ts";
export { integerIn, readNodeUrl } from "./values.ts";
