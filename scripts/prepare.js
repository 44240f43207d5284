// npm runs `prepare` to pack, to install from a git URL, and after an install in a checkout. A checkout runs from its
// sources, so only the first two need dist/.
import { spawnSync } from "node:child_process";
import { realpathSync } from "node:fs";
import { sep } from "node:path";

const { npm_command: command, INIT_CWD: calledFrom = "." } = process.env;
const calledInCheckout = (realpathSync(calledFrom) + sep).startsWith(realpathSync(".") + sep);

if (!(calledInCheckout && (command === "install" || command === "ci"))) {
  process.exitCode = spawnSync("node scripts/build.ts", { shell: true, stdio: ["ignore", 2, 2] }).status ?? 1;
}
