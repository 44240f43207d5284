// Watches the payments to an account, verifying them in the page and keeping them in IndexedDB.
// The form starts with a wallet of the bundled chain.
//
//   npx ridgeline serve      and in another terminal, in this folder      npx vite
//
// In a checkout: npm start, and npm run example:watch-notes
import { indexedDbStore } from "ridgeline/client";
import { Payments } from "ridgeline/payments";

const form = document.querySelector("form");
const status = document.querySelector("[role=status]");
const [paymentList, undeliveredList] = document.querySelectorAll("ol");

let watching = new AbortController();

form.addEventListener("submit", (event) => {
  event.preventDefault();
  watching.abort();
  watching = new AbortController();
  watch(Object.fromEntries(new FormData(form)), watching.signal).catch(showError);
});

async function watch({ url, genesis, account, recorded }, signal) {
  show([], [], "Syncing…");
  const store = indexedDbStore(`payments to ${account} on ${genesis}`);
  const payments = new Payments({ url, genesis, store, maxAge: recorded ? Infinity : undefined });
  await payments.follow({ accounts: [account] });

  async function refresh(text) {
    const lists = await Promise.all([payments.listPayments(), payments.listUndelivered()]);
    if (!signal.aborted) show(...lists, text);
  }
  // What an earlier visit verified is there before the gateway answers.
  await refresh("Syncing…");

  // An undelivered note is no event, so the lists are drawn after each sync. A program that credits reads the events.
  const onSync = ({ blockNum, transportError }) => {
    const trouble = transportError ? ` Private notes cannot be fetched: ${transportError.message}.` : "";
    refresh(`Synced to block ${blockNum}.${trouble}`).catch(showError);
  };
  for await (const event of payments.watch({ intervalMs: 1000, signal, onSync, onError: showError })) {
    console.log(event.seq, event.type, event.payment.id);
  }
}

function show(payments, undelivered, text) {
  const describeNote = ({ blockNum, from }) => `Block ${blockNum}: a private note from ${from}.`;
  fill(paymentList, payments, describePayment);
  fill(undeliveredList, undelivered, describeNote);
  if (status.textContent !== text) status.textContent = text;
}

function fill(list, notes, describe) {
  const items = notes.map((note) => {
    const item = document.createElement("li");
    item.append(describe(note));
    item.appendChild(document.createElement("code")).append(note.id);
    return item;
  });
  // Drawing the same list again would drop the reader's selection.
  if (list.textContent !== items.map((item) => item.textContent).join("")) list.replaceChildren(...items);
}

function describePayment({ blockNum, assets, status, pending, consumed }) {
  const what = assets.map(({ amount, faucet }) => `${amount ?? "an item"} of ${faucet}`).join(", ");
  const reasons = {
    reclaimable: `it can be taken back from block ${pending?.reclaimableFrom}`,
    locked: `it is locked until block ${pending?.lockedUntil}`,
    "several-assets": "the faucet of any of its assets could block it",
  };
  const statuses = {
    pending: `Pending: ${pending?.reasons.map((reason) => reasons[reason]).join(", and ")}`,
    settled: consumed ? `Settled, and consumed in block ${consumed.blockNum}` : "Settled",
    reclaimed: `Reclaimed in block ${consumed?.blockNum}`,
  };
  return `Block ${blockNum}: ${what}. ${statuses[status]}.`;
}

function showError({ message }) {
  status.textContent = `Error: ${message}.`;
}
