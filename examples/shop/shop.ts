// A shop that sells tickets. It opens an invoice for each order, and applies the events of `ridgeline/payments` to its
// own database. It holds no key, so it can see payments but cannot spend them.
import { randomUUID } from "node:crypto";
import { mkdirSync } from "node:fs";
import { mkdir, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Payments, sqliteStore } from "ridgeline/payments";
import { formatAmount, parseAmount, type Unit } from "ridgeline/standards";
import { type FileKind, Orders } from "./orders.ts";

export const PRICES = new Map([
  ["Day ticket", "12.50"],
  ["Weekend ticket", "20"],
]);

export interface Settings {
  url: string;
  /** From a source that you trust, and never from `url`: a server could name a chain of its own making. */
  genesis: string;
  network: string;
  /** The account that is paid, and the token that it takes. */
  account: string;
  token: Unit & { faucet: string };
  /** How many seconds a buyer has to pay. */
  expiresIn: number;
  folder: string;
}

export class Shop {
  readonly #settings: Settings;
  readonly #payments: Payments;
  readonly #orders: Orders;
  #isOffline = false;

  constructor(settings: Settings) {
    const { url, genesis, network, folder } = settings;
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    this.#settings = settings;
    this.#payments = new Payments({ url, genesis, network, store: sqliteStore(join(folder, "payments.sqlite")) });
    this.#orders = new Orders(join(folder, "orders.sqlite"));
  }

  /** Outlasts an outage. It rejects on what waiting cannot mend, such as a full disk or a server that lies. */
  async run(): Promise<void> {
    await this.#payments.follow({ accounts: [this.#settings.account] });
    await Promise.all([
      this.#credit(),
      this.#save("mno", "notes", (id) => this.#payments.getNoteFile(id)),
      this.#save("proof", "receipts", (id) => this.#payments.getReceipt(id)),
    ]);
  }

  async #credit(): Promise<void> {
    const events = this.#payments.watch({
      after: this.#orders.seq,
      onSync: ({ transportError }) => this.#setTrouble(transportError),
      onError: (error) => this.#setTrouble(error),
    });
    for await (const event of events) {
      this.#orders.apply(event);
      const { seq, type, payment } = event;
      // An order's ID is its buyer's secret, so it stays out of the log.
      console.log(seq, type, payment ? `${payment.id} (${payment.invoice?.match ?? "for no order"})` : "");
    }
  }

  #setTrouble(error: Error | undefined): void {
    if (error && !this.#isOffline) console.error(`Payments may be delayed: ${error.message}`);
    this.#isOffline = error !== undefined;
  }

  /** Works off a list that crediting only adds to, so a file that fails holds up no order and is tried again. */
  async #save(kind: FileKind, subfolder: string, read: (id: string) => Promise<Uint8Array>): Promise<void> {
    const folder = join(this.#settings.folder, subfolder);
    for (; ; await sleep(1000)) {
      for (const id of this.#orders.unsaved(kind)) {
        const path = join(folder, `${id}.${kind}`);
        try {
          await mkdir(folder, { recursive: true });
          await writeFile(`${path}.part`, await read(id), { flush: true });
          await rename(`${path}.part`, path);
          this.#orders.markSaved(kind, id);
        } catch (error) {
          console.error(`Cannot save ${path} yet: ${error}`);
        }
      }
    }
  }

  items() {
    const { token } = this.#settings;
    return [...PRICES].map(([name, price]) => ({ name, price: formatAmount(parseAmount(price, token), token) }));
  }

  /** Resolves to the order's ID, which cannot be guessed: whoever has it gets the ticket. */
  async order(item: string): Promise<string> {
    const { account, token, expiresIn } = this.#settings;
    const id = randomUUID();
    const price = parseAmount(PRICES.get(item) ?? "", token);
    // The order comes first, so that every event of its invoice finds it.
    this.#orders.add(id, item);
    try {
      const terms = { reference: id, account, faucet: token.faucet, price, expiresIn };
      this.#orders.setInvoice(id, await this.#payments.createInvoice(terms));
      return id;
    } catch (error) {
      this.#orders.remove(id);
      throw error;
    }
  }

  /** What the buyer may see of an order. A payment can be a stranger's, so its sender and its ID are left out. */
  view(id: string) {
    const order = this.#orders.get(id);
    if (!order) return undefined;
    const { token, network } = this.#settings;
    const { amount, faucet, address, qr, expiresAt, requestSend } = order.invoice;
    return {
      item: order.item,
      status: order.status,
      ticket: order.ticket,
      invoice: { amount: formatAmount(amount, token), address, qr, expiresAt, requestSend, network },
      // An invoice expires by the chain's clock, which the shop may hear of late. Nobody should be asked to pay meanwhile.
      isOverdue: Date.now() >= 1000 * expiresAt,
      isOffline: this.#isOffline,
      payments: order.payments.map(({ assets, status, pending, invoice }) => ({
        amount: formatAmount(assets.find((asset) => asset.faucet === faucet)?.amount ?? 0n, token),
        status,
        match: invoice?.match,
        reasons: pending?.reasons ?? [],
      })),
    };
  }
}
