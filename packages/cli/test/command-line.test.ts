import { afterEach, describe, expect, test, vi } from "vitest";
import { ridgeline } from "#test/support/command.ts";
import { parseCommandLine } from "../src/command.ts";
import { COMMANDS } from "../src/commands/index.ts";
import record from "../src/commands/record.ts";
import serve from "../src/commands/serve.ts";
import { scanEstimator } from "../src/light-client.ts";
import { Progress, say } from "../src/terminal.ts";
import { readNodeUrl, tokenFromEnv, tokensFromEnv } from "../src/values.ts";

const parseServe = (line: string) => parseCommandLine("serve", serve, line.split(" ")).flags;

describe("flags", () => {
  test("are read in every usual spelling", () => {
    const line = `--upstream a.example,localhost:1 --upstream=Testnet --port=0 --genesis ${"0A".repeat(32)} --json-logs`;
    expect(parseServe(line)).toEqual({
      "trust-proxy": [],
      upstream: ["https://a.example", "http://localhost:1", "https://rpc.testnet.miden.io"],
      port: 0,
      dev: false,
      genesis: `0x${"0a".repeat(32)}`,
      "json-logs": true,
      "open-transport": false,
    });
  });

  test.each([
    ["--prot 1", "ridgeline serve has no flag --prot; did you mean --port?"],
    ["-port 1", "ridgeline serve has no flag -port; did you mean --port?"],
    ["--token=secret", "ridgeline serve has no flag --token; see ridgeline serve --help."],
    ["--constructor", "ridgeline serve has no flag --constructor; see ridgeline serve --help."],
    ["--port", "--port needs a value: --port PORT."],
    ["--data --port 1", "--data needs a value: --data DIR."],
    ["--data=", '--data must be a path, not "".'],
    ["--port 1 --port 2", "--port can be given only once."],
    ["--port 65536", '--port must be a whole number from 0 to 65535, not "65536".'],
    ["--port 1e3", '--port must be a whole number from 0 to 65535, not "1e3".'],
    ["--json-logs=no", "--json-logs takes no value."],
    ["--genesis 0x12", '--genesis must be 64 hex digits, not "0x12".'],
    [`--genesis ${"f".repeat(64)}`, "--genesis must be a Word of four field elements"],
    ["--host example.com", "--host must be an IP address of this machine"],
    ["--upstream tesnet", '--upstream must be a URL or one of mainnet, testnet, devnet, not "tesnet".'],
    ["--upstream ftp://a.example", '--upstream must be an http or https URL, not "ftp://a.example".'],
    ["--upstream 57291", '--upstream must be an http or https URL, not "57291".'],
    ["--upstream https://me:secret@a.example", "--upstream must not hold a user name or password"],
    ["testnet", 'ridgeline serve did not expect "testnet"; see ridgeline serve --help.'],
  ])("%s is refused", (line, message) => {
    expect(() => parseServe(line)).toThrow(message);
  });

  test("a missing argument is named", () => {
    expect(() => parseCommandLine("record", record, [])).toThrow("ridgeline record needs URL");
  });

  test.each([
    [" HTTPS://A.example:443/rpc/ ", "https://a.example/rpc"],
    ["127.0.0.1:57291/", "http://127.0.0.1:57291"],
    ["[::1]:80", "http://[::1]"],
    ["localhost.example", "https://localhost.example"],
  ])("the URL %j is %s", (typed, url) => {
    expect(readNodeUrl(typed, "URL")).toBe(url);
  });
});

describe("the command", () => {
  test("has help, with examples that parse", async () => {
    const { code, stdout } = await ridgeline(["--help"]);
    expect(code).toBe(0);
    for (const [name, load] of COMMANDS) {
      const command = (await load()).default;
      expect(stdout).toContain(`ridgeline ${command.examples[0][0]}\n`);
      for (const [line] of command.examples) {
        const [first, ...rest] = line
          .split(/ [<>|] /)[0]
          .replaceAll("0x…", `0x${"0".repeat(64)}`)
          .split(" ");
        expect(first).toBe(name);
        parseCommandLine(name, command, rest);
      }
    }
    expect((await ridgeline(["serve", "--help"])).stdout).toMatch(/--grpc-port PORT .*Examples:/s);
  });

  test("answers a mistyped name with one sentence and exit code 2", async () => {
    const stderr = 'ridgeline has no command "sevre"; did you mean serve?\n';
    expect(await ridgeline(["sevre"])).toEqual({ code: 2, stdout: "", stderr });
  });

  test("says which Node it needs", async () => {
    const pretend = "Object.defineProperty(process.versions, 'node', { value: '22.18.0' })";
    const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(pretend)}` };
    const stderr = "Ridgeline needs Node 22.19 or later, and this is Node 22.18.0.\n";
    expect(await ridgeline(["--help"], env)).toEqual({ code: 1, stdout: "", stderr });
  });
});

describe("the terminal", () => {
  afterEach(() => vi.restoreAllMocks());
  const capture = () => vi.spyOn(process.stderr, "write").mockReturnValue(true).mock.calls;

  test("gets the time left from the rate since the start, not from blocks done before it", () => {
    const lines = capture();
    const progress = new Progress("Catching up");
    for (let second = 0; second <= 6; second++) progress.update(50_000 + 100 * second, 500_000, 1000 * second);
    expect(lines.flat()).toEqual([
      "Catching up: 50,100 of 500,000 blocks (10%), 100/s, 1 h 15 min left\n",
      "Catching up: 50,600 of 500,000 blocks (10%), 100/s, 1 h 15 min left\n",
    ]);
  });

  test("is told once how long a scan will take, and how to skip it, unless it is short", () => {
    const lines = capture();
    for (const total of [10_000, 301_000]) {
      const progress = new Progress("Syncing", scanEstimator({ store: "wallet.json" }));
      for (let second = 0; second <= 3; second++) progress.update(1000 * second, total, 1000 * second);
    }
    expect(lines.flat().filter((line) => !line.startsWith("Syncing"))).toEqual([
      expect.stringMatching(/^This scan will take about 5 min more\. If it is stopped, .* --start-now\.\n$/),
    ]);
  });

  test("is not sent a server's control characters", () => {
    const lines = capture();
    say("bad\x1b[2J\rblock");
    expect(lines.flat()).toEqual(["bad [2J block\n"]);
  });
});

describe("a variable whose quotes were kept, as by Docker's env file", () => {
  afterEach(() => {
    vi.unstubAllEnvs();
    vi.restoreAllMocks();
  });

  test("gives its list without them, and is refused if they are all that it has", () => {
    vi.stubEnv("TOKENS", '"a, b,c,"');
    expect(tokensFromEnv("TOKENS")).toEqual(["a", "b", "c"]);
    vi.stubEnv("TOKENS", '""');
    expect(() => tokensFromEnv("TOKENS")).toThrow("TOKENS has quotes but no token");
  });

  test("is sent as it is, with a warning that does not show it", () => {
    const lines = vi.spyOn(process.stderr, "write").mockReturnValue(true).mock.calls;
    vi.stubEnv("TOKEN", "hush");
    expect([tokenFromEnv("TOKEN"), lines]).toEqual(["hush", []]);
    vi.stubEnv("TOKEN", '"hush"');
    expect(tokenFromEnv("TOKEN")).toBe('"hush"');
    expect(lines.flat()).toEqual([expect.stringMatching(/^(?!.*hush)Warning: TOKEN .*quotes/)]);
  });
});
