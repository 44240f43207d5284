// `ridgeline sync` and `ridgeline account`. The watch goes first, while the chain still grows.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { bech32m } from "@scure/base";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startGateway, type TestGateway } from "#local/testing";
import { fromHex } from "#merkle/bytes";
import real from "#test/fixtures/real.json" with { type: "json" };
import { withoutBases } from "#test/support/client.ts";
import { ridgeline, start, temporaryFolder } from "#test/support/command.ts";

const { carol, bob, counter } = real.accounts;
const notesFor = (...names: string[]) =>
  real.notes.filter(({ target }) => names.includes(target)).map(({ id, block }) => ({ id, blockNum: block }));

let gateway: TestGateway;
let common: string[];

beforeAll(async () => {
  gateway = await startGateway({ tip: 12 });
  common = ["--rpc", `${gateway.url}/`, "--genesis", ` ${real.genesis.slice(2).toUpperCase()}`, "--max-age", "off"];
});
afterAll(() => gateway?.close());

async function json(...args: string[]) {
  const { code, stdout, stderr } = await ridgeline([...args, ...common, "--json"]);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

test("--watch prints a line for each step, and Ctrl-C ends it", async () => {
  const watcher = start(["sync", ...common, "--tag", `${carol.tag}`, "--watch", "--json"]);
  await watcher.printed(/"blockNum":12,.*\n/);
  await gateway.release(50 - 12);
  await watcher.printed(/^\{"blockNum":50,.*\n/m);
  watcher.child.kill("SIGINT");
  const { code, stdout, stderr } = await watcher.finished;
  const notes = stdout
    .trim()
    .split("\n")
    .flatMap((line) => JSON.parse(line).notes);
  expect({ code, stderr, notes }).toMatchObject({ code: 0, stderr: "", notes: notesFor("carol") });
});

describe("on the whole chain", () => {
  beforeAll(async () => void (await gateway.release(gateway.lastBlock - gateway.tip)));

  test("--start-now skips the earlier blocks, in sync and in payments", async () => {
    const payments = (...flags: string[]) =>
      ridgeline(["payments", ...common, "--account", bob.id, "--store", join(temporaryFolder(), "p.db"), ...flags]);
    expect(await json("sync", "--account", bob.id, "--scan", "--start-now")).toMatchObject({
      blockNum: 315,
      notes: [],
    });
    expect(await payments("--start-now")).toMatchObject({ code: 0, stdout: "" });
    expect((await payments("--start-now", "--from", "0")).stdout).toContain("1 payment.settled");
  });

  test("sync finds the notes of a hex tag and of an address, by tag or by scan", async () => {
    const address = bech32m.encode("mtst", bech32m.toWords(fromHex(`e8${bob.id.slice(2)}`)));
    const what = ["--tag", `0x${carol.tag.toString(16)}`, "--account", ` ${address} `];
    const byTag = await json("sync", ...what);
    expect(byTag).toMatchObject({
      blockNum: 315,
      notes: notesFor("carol", "bob"),
      accounts: [{ commitment: bob.commitment }],
    });
    expect(byTag.notes[0]).toMatchObject({ consumedIn: 64, details: { assets: [{ amount: "1000" }] } });
    expect(await json("sync", ...what, "--scan")).toMatchObject({
      notes: notesFor("carol", "bob"),
      accounts: [{ commitment: bob.commitment }],
      unproven: [],
    });
    const revealing = await json("sync", ...what, "--scan", "--reveal", "notes,nullifiers,accounts");
    expect(withoutBases({ ...revealing, transportError: byTag.transportError })).toEqual(withoutBases(byTag));
    expect([revealing.transportError, byTag.transportError]).toEqual([
      undefined,
      expect.stringContaining("FetchNotes"),
    ]);
  });

  test("a store remembers what was tracked", async () => {
    const store = ["--store", join(temporaryFolder(), "wallet.json")];
    await json("sync", ...store, "--tag", `${carol.tag}`);
    const { stdout } = await ridgeline(["sync", ...common, ...store, "--tag", `${bob.tag}`]);
    expect(stdout).toContain(
      `Note ${real.notes[1].id}\n  block 12, tag ${carol.tag}, public, from ${real.faucets.TOK}\n  carries 1000 TOK (faucet ${real.faucets.TOK})\n  P2ID, to ${carol.id}\n  spent in block 64\n`,
    );
    expect(stdout).toMatch(/Verified block 315: 5 notes\.\n$/);
    expect(stdout).toMatch(/private, from \w+\n {2}not checked for a spend\n.*no spend reported up to block 315\n/s);

    const scanned = await ridgeline(["sync", ...common, ...store, "--scan", "--reveal", "notes"]);
    expect(scanned).toMatchObject({
      stdout: stdout.replaceAll("no spend reported", "unspent, proven"),
      stderr: expect.stringMatching(/^To ask the note transport .*\n$/),
    });
  });

  test("a file that is no store is left alone", async () => {
    const path = join(temporaryFolder(), "notes.txt");
    writeFileSync(path, "my notes");
    const { code, stderr } = await ridgeline(["sync", ...common, "--store", path]);
    expect([code, stderr]).toEqual([
      1,
      `Cannot use the store ${path}: it is some other file, and was left as it is.\n`,
    ]);
    expect(readFileSync(path, "utf8")).toBe("my notes");
  });

  test("account shows balances and storage, also from a checkpoint", async () => {
    const { slot, key, value } = real.counter;
    const { stdout } = await ridgeline(["account", counter.id.slice(2).toUpperCase(), ...common]);
    expect(stdout).toContain(
      `public, nonce 3\n  commitment ${counter.commitment}\n  holds 999697 FEE (faucet ${real.faucets.FEE})\n`,
    );
    expect(stdout).toContain(`  ${slot}, a map of 1 entry\n    ${key} = ${value}\n`);
    const { blockNum, commitment } = await (await fetch(`${gateway.url}/v1/checkpoint`)).json();
    const account = await json("account", bob.id, "--checkpoint", `${blockNum}:${commitment}`);
    expect(account).toEqual({ blockNum: 315, id: bob.id, commitment: bob.commitment });
  });

  test.each([
    [["sync"], 2, /^--genesis is needed/],
    [["sync", "--tag", "seven"], 2, /^--tag must be a 32-bit number/],
    [["account", "0x12"], 2, /^ID must be an account ID/],
    [
      ["sync", "--genesis", real.genesis, "--max-age", "0"],
      1,
      /is \d+ s old; the limit is 0 s\. .*clock may be wrong\. Try .* --max-age off/,
    ],
    [["sync", "--genesis", "1".repeat(64)], 1, /does not serve the chain with genesis 0x1111.* Check --genesis/],
    [
      ["account", bob.id.replace("0b0d", "0b0e"), "--genesis", real.genesis, "--max-age", "off"],
      1,
      /does not exist at block 315/,
    ],
  ])("%j fails with a sentence", async (args, code, message) => {
    const outcome = await ridgeline([...args, "--rpc", gateway.url]);
    expect(outcome).toEqual({ code, stdout: "", stderr: expect.stringMatching(message) });
  });
});
