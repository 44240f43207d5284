// A shop's till, for one order at a time. It shows an address, waits to be paid, and saves the receipt.
// To take a private payment too, pass the customer's note file to `client.track({ notes: [bytes] })` meanwhile.
import { writeFile } from "node:fs/promises";
import type { Client } from "ridgeline/client";
import { amountPaid, formatAddress, formatAmount, parseAmount } from "ridgeline/standards";

export async function sell(client: Client, shop: string, faucet: string, price: string, receiptFile: string) {
  const { blockNum: opened } = await client.sync();
  const token = await client.getFaucet(faucet);
  if (!token) throw new Error(`${faucet} is not a public faucet`);
  const due = parseAmount(price, token);
  await client.track({ accounts: [shop], from: opened + 1 });
  console.log(`Pay ${formatAmount(due, token)} to ${formatAddress(shop, "testnet")}`);

  for await (const { blockNum } of client.watch({ onError: (error) => console.error(error.message) })) {
    for (const note of (await client.snapshot()).notes) {
      if (note.blockNum <= opened || note.consumedIn !== undefined) continue;
      // Zero if the note only shares our tag, holds another token or a second one, is still locked, or can be taken back.
      if (amountPaid(note, shop, faucet, blockNum) < due) continue;
      await writeFile(receiptFile, await client.getReceipt(note.id));
      return note;
    }
  }
}
