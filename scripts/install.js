// Installs the dependencies if any is missing or out of date, so that `npm start` and `npm test` work on a fresh clone.
// It is plain JavaScript because it runs on the machine's own Node; later scripts get the Node 24 installed here.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const readJson = (path) => (existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : {});
const { dependencies, devDependencies } = readJson("package.json");
const { packages: locked = {} } = readJson("package-lock.json");

// npm writes its own list last, so an interrupted install has none.
const installed =
  existsSync("node_modules/.package-lock.json") &&
  Object.keys({ ...dependencies, ...devDependencies }).every((name) => {
    const { version } = readJson(`node_modules/${name}/package.json`);
    return version !== undefined && version === locked[`node_modules/${name}`]?.version;
  });

if (!installed) {
  console.error("Installing dependencies…");
  // Standard output belongs to the command that follows. The warnings would be about the Node that is being replaced.
  const install = "npm install --no-save --include=dev --loglevel=error";
  process.exitCode = spawnSync(install, { shell: true, stdio: ["ignore", 2, 2] }).status ?? 1;
}
