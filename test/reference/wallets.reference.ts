import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { startBridge } from "#bridge";
import { Cleanup } from "#system";
import { type AccountName, capture, startDevnet } from "./devnet.ts";
import { startFollowing } from "./gateway.ts";
import { temporaryFolder } from "./programs.ts";
import { committedTip } from "./tips.ts";
import { Wallet } from "./wallet.ts";

const TIMEOUT_MS = 45 * 60_000;

it("Miden's client commits 9 transactions with the gateway as its only endpoint", { timeout: TIMEOUT_MS }, async () => {
  const cleanup = new Cleanup();
  onTestFinished(() => cleanup.close());
  const devnet = cleanup.add(await startDevnet(process.env.BLOCK_INTERVAL ?? "3s"));
  const gateway = cleanup.add(await startFollowing(devnet.url));
  await gateway.waitFor({ committed: await committedTip(devnet.url), proven: 0 });
  const bridge = cleanup.add(await startBridge(gateway.url));
  const folder = cleanup.add(await temporaryFolder()).path;

  const open = (name: string, account?: AccountName) =>
    Wallet.open(join(folder, name), bridge.url, account && join(devnet.accounts, `${account}.mac`));
  const wallets = {
    token: await open("token", "token"),
    alice: await open("alice", "alice"),
    bob: await open("bob", "bob"),
    counter: await open("counter", "counter"),
    carol: await open("carol"),
  };
  const carol = capture(await wallets.carol.run("new-wallet", "--account-type", "public"), /(0x[0-9a-f]{30})/);
  const ids = { ...devnet.ids, carol };
  type Name = keyof typeof wallets;

  const committed = new Set<string>();
  async function transact(name: Name, ...args: string[]) {
    const { id, status, note } = await wallets[name].transact(...args);
    console.log(`${name} ${args[0]}: ${id} ${status}`);
    committed.add(id);
    return note;
  }
  const mint = (to: Name, amount: number, noteType: string) =>
    transact("token", "mint", "--target", ids[to], "--asset", `${amount}::${ids.token}`, "--note-type", noteType);
  const pay = (from: Name, to: Name, amount: number, faucet: AccountName) => {
    const asset = ["--asset", `${amount}::${ids[faucet]}`];
    return transact(from, "transfer", "--sender", ids[from], "--target", ids[to], ...asset, "--note-type", "public");
  };
  const consume = (name: Name) => transact(name, "consume-notes", "--account", ids[name]);

  await mint("carol", 1000, "public");
  const privateNote = await mint("bob", 500, "private");
  if (!privateNote) throw new Error("the mint named no output note");
  await wallets.token.run("export", "--note", "--export-type", "partial", "--filename", "../private.mno", privateNote);
  await wallets.bob.run("import", "../private.mno");
  await consume("bob");
  // A new account pays for its first transaction out of the notes that it consumes.
  await pay("alice", "carol", 10_000, "native");
  await consume("carol");
  await pay("carol", "alice", 300, "token");
  await consume("alice");
  // Any transaction increments the counter. These two leave notes that are never spent.
  await pay("counter", "bob", 1, "native");
  await pay("counter", "bob", 2, "native");

  expect(committed.size).toBe(9);
  expect(await wallets.alice.balance(ids.alice, ids.token)).toBe(300);
  expect(await wallets.bob.balance(ids.bob, ids.token)).toBe(500);
  expect(await wallets.carol.balance(ids.carol, ids.token)).toBe(700);

  // The client cannot track an account by its ID alone. So a fresh one follows alice from her genesis state, and reads
  // carol and the counter by ID.
  const fresh = await open("fresh", "alice");
  await fresh.run("sync");
  const feeAsset = await wallets.alice.balance(ids.alice, ids.native);
  expect(feeAsset).toBeGreaterThan(0);
  expect(await fresh.balance(ids.alice, ids.native)).toBe(feeAsset);
  expect(await fresh.balance(ids.alice, ids.token)).toBe(300);
  expect(await fresh.balance(ids.carol, ids.token)).toBe(700);
  const count = await fresh.run("call", `${ids.counter}:get_count`, "--package", join(devnet.accounts, "counter.masp"));
  expect(capture(count, /^Result: (.*)$/m)).toBe("2");
});
