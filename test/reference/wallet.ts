// Miden's own command-line client, with a store of its own.
import { mkdir } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { capture } from "./devnet.ts";
import { run } from "./programs.ts";

export interface Committed {
  id: string;
  /** Such as `Committed (Block: 12)`. */
  status: string;
  /** The ID of its first output note. */
  note: string | undefined;
}

const COMMIT_MS = 180_000;
const POLL_MS = 2000;
/** The client shows a faucet by the start of its ID. */
const SHOWN_ID_CHARACTERS = 18;

export class Wallet {
  readonly #cwd: string;

  private constructor(cwd: string) {
    this.#cwd = cwd;
  }

  /** The client's default endpoints are public networks. Naming a URL also leaves note transport and remote proving off. */
  static async open(folder: string, grpcUrl: string, accountFile?: string): Promise<Wallet> {
    await mkdir(folder);
    const wallet = new Wallet(folder);
    await wallet.run("init", "--local", "--network", grpcUrl);
    if (accountFile) await wallet.run("import", accountFile);
    return wallet;
  }

  /** A wallet with one new private account, and `grpcUrl` as both its node and its note transport. */
  static async withTransport(folder: string, grpcUrl: string): Promise<{ wallet: Wallet; id: string }> {
    await mkdir(folder);
    const wallet = new Wallet(folder);
    await wallet.run("init", "--local", "--network", grpcUrl, "--note-transport-endpoint", grpcUrl);
    return { wallet, id: capture(await wallet.run("new-wallet", "--account-type", "private"), /(0x[0-9a-f]{30})/) };
  }

  run(...args: string[]): Promise<string> {
    return run("miden-client", args, { cwd: this.#cwd });
  }

  /** Proves and submits a transaction, and waits for its block. */
  async transact(...args: string[]): Promise<Committed> {
    await this.run("sync");
    const output = await this.run(...args, "--force");
    const id = capture(output, /^Transaction ID: (\S+)/m);
    const note = output.match(/^Output notes:.*\n.*- (\S+)/m)?.[1];

    let status = "Pending";
    for (const deadline = Date.now() + COMMIT_MS; status === "Pending" && Date.now() < deadline; ) {
      await sleep(POLL_MS);
      await this.run("sync");
      status = capture(
        await this.run("tx", "--list"),
        new RegExp(`${id}.*?(Pending|(?:Committed|Discarded) \\(.*?\\))`),
      );
    }
    if (status.includes("Stale")) throw new Error(`${id} missed its 20 blocks: set a longer BLOCK_INTERVAL`);
    if (!status.startsWith("Committed")) throw new Error(`${args.join(" ")}: ${status}`);
    return { id, status, note };
  }

  /** How much of `faucet`'s asset this client says that `account` holds. */
  async balance(account: string, faucet: string): Promise<number> {
    const rows = (await this.run("account", "--show", account)).split("\n").map((line) => line.trim().split(/\s+/));
    const shown = faucet.slice(0, SHOWN_ID_CHARACTERS);
    const row = rows.findLast((cells) => cells[1] === "Fungible" && cells[2] === "Asset" && cells[4] === shown);
    return Number(row?.[6] ?? 0);
  }
}
