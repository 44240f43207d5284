// `npm run record:standards`: writes test/fixtures/standards.json, the expected values of ridgeline/standards, from
// Miden's own client. It proves three transactions on a local network, which takes a few minutes.
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Cleanup } from "#system";
import { capture, type Devnet, startDevnet } from "./devnet.ts";
import { pathOf, temporaryFolder } from "./programs.ts";
import { Wallet } from "./wallet.ts";

const SCRIPTS = ["p2id", "p2ide", "swap", "pswap", "mint", "burn", "tx_fee"];

/**
 * The client embeds the compiled package of miden-standards, whose manifest lists each exported procedure as its
 * path, two optional 32-bit indexes and its digest. A note's script root is the digest of its `main`.
 */
async function scriptRoots() {
  const program = await readFile(pathOf("miden-client"), "latin1");
  return Object.fromEntries(
    SCRIPTS.map((name) => {
      const digest = capture(
        program,
        new RegExp(`\\0::miden::standards::notes::${name}::main(?:\\x01.{4}){2}(.{32})`, "s"),
      );
      return [name.toUpperCase(), `0x${Buffer.from(digest, "latin1").toString("hex")}`];
    }),
  );
}

/** A faucet that is made from known values, with its storage and its addresses as the client prints them. */
async function faucet(folder: string, url: string) {
  const given = {
    symbol: "ZEURO",
    decimals: 6,
    max_supply: 21_000_000_500_000,
    name: "Éuro stable coin, of 32 bytes!!",
  };
  const wallet = await Wallet.open(folder, url);
  const lines = Object.entries(given).map(([key, value]) => `${key} = ${JSON.stringify(value)}\n`);
  await writeFile(join(folder, "faucet.toml"), `[fungible-faucet-metadata]\n${lines.join("")}`);
  const created = await wallet.run(
    "new-account",
    "-t",
    "public",
    "--ecdsa",
    "-p",
    "basic-fungible-faucet",
    "-i",
    "faucet.toml",
  );
  const id = capture(created, /(0x\w{30})/);
  const shown = await wallet.run("account", "--show", id);
  const slots = [...shown.matchAll(/(miden::\S+) +┆ Value +┆ (0x\w{64})/g)].map(([, name, value]) => [name, { value }]);
  const addresses: Record<string, string> = { plain: capture(shown, /Address +(\w+)/) };
  for (const tagBits of ["0", "14", "20", "32"]) {
    addresses[tagBits] = (await wallet.run("address", "encode", id, "basic-wallet", tagBits)).trim();
  }
  return { given, id, addresses, slots: Object.fromEntries(slots) };
}

/** Each note as the command that made it, the client's name for its script, and its partial note file. */
async function notes(folder: string, { url, accounts, ids }: Devnet) {
  const { alice, bob, funding, native, token } = ids;
  const commands = {
    alice: `transfer --sender ${alice} --target ${bob} --asset 7::${native} --timelock-height 1000 --recall-height 2000`,
    bob: `swap --source ${bob} --offered-asset 5::${native} --requested-asset 9::${token} --payback-note-type public`,
    funding: `pswap create --sender ${funding} --offered-asset 40::${native} --requested-asset 100::${token}`,
  };
  const made = [];
  for (const [sender, command] of Object.entries(commands)) {
    const wallet = await Wallet.open(join(folder, sender), url, join(accounts, `${sender}.mac`));
    await wallet.run("sync");
    const output = await wallet.run(...command.split(" "), "--note-type", "private", "--force");
    const id = capture(output, /^Output notes:.*\n.*- (\S+)/m);
    await wallet.run("export", "--note", "--export-type", "partial", "--filename", "note.mno", id);
    const name = capture(await wallet.run("notes", "--show", id), /Standard Note +(\w+)/);
    made.push({ command, name, file: await readFile(join(folder, sender, "note.mno"), "base64") });
  }
  return made;
}

const cleanup = new Cleanup();
try {
  const folder = cleanup.add(await temporaryFolder()).path;
  const devnet = cleanup.add(await startDevnet("10s"));
  const recorded = {
    scriptRoots: await scriptRoots(),
    faucet: await faucet(join(folder, "faucet"), devnet.url),
    accounts: devnet.ids,
    notes: await notes(folder, devnet),
  };
  await writeFile("test/fixtures/standards.json", `${JSON.stringify(recorded, null, 2)}\n`);
} finally {
  await cleanup.close();
}
