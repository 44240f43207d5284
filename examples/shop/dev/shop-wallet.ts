// Stands in for the shop's wallet, which holds the account's key and consumes the notes that are paid to it. Only that
// ends a buyer's right to take a payment back. Here the test chain does it on request, with no key.
import { globSync } from "node:fs";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** Long enough to see that an order is pending. */
const DELAY_MS = 3000;

export async function consumeNotes(url: string, account: string, folder: string): Promise<void> {
  const spent = new Set<string>();
  for (;;) {
    const ids = globSync("*.mno", { cwd: folder }).map((file) => basename(file, ".mno"));
    await sleep(DELAY_MS);
    for (const noteId of ids.filter((id) => !spent.has(id))) {
      const request = { method: "POST", body: JSON.stringify({ noteId, account }) };
      const response = await fetch(new URL("/dev/consume", url), request).catch(() => undefined);
      if (response?.ok) console.log(`The stand-in for the shop's wallet has consumed ${noteId}`);
      // Any other failure, such as a lock, may pass.
      if (response?.ok || (await response?.text())?.includes("already spent")) spent.add(noteId);
    }
  }
}
