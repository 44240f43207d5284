// Watches the notes sent to an account, verifying them in the page and keeping them in IndexedDB.
// The form starts with a wallet of the bundled chain.
//
//   npx ridgeline serve      and in another terminal, in this folder      npx vite
//
// In a checkout: npm start, and npm run example:watch-notes
import { Client, indexedDbStore } from "ridgeline/client";

const form = document.querySelector("form");
const status = document.querySelector("[role=status]");
const list = document.querySelector("ol");

let watching = new AbortController();

form.addEventListener("submit", (event) => {
  event.preventDefault();
  watching.abort();
  watching = new AbortController();
  watch(Object.fromEntries(new FormData(form)), watching.signal).catch(showError);
});

async function watch({ url, genesis, account, recorded }, signal) {
  list.replaceChildren();
  status.textContent = "Syncing…";
  const store = indexedDbStore(`notes of ${account} on ${genesis}`);
  const client = new Client({ url, genesis, store, maxAge: recorded ? Infinity : undefined });
  await client.track({ accounts: [account] });
  // What an earlier visit verified is there before the gateway answers.
  showNotes(await client.snapshot());

  for await (const { blockNum } of client.watch({ intervalMs: 1000, signal, onError: showError })) {
    showNotes(await client.snapshot());
    status.textContent = `Verified block ${blockNum}.`;
  }
}

function showNotes({ notes }) {
  const items = notes.map(({ id, blockNum, details, consumedIn }) => {
    const assets = details?.assets.map(({ amount, faucet }) => `${amount ?? "an item"} of ${faucet}`).join(", ");
    const spent = consumedIn === undefined ? "" : `, spent in block ${consumedIn}`;
    const item = document.createElement("li");
    item.append(`Block ${blockNum}: ${assets ?? "a private note"}${spent}`);
    item.appendChild(document.createElement("code")).append(id);
    return item;
  });
  list.replaceChildren(...items);
}

function showError({ message }) {
  status.textContent = `Error: ${message}.`;
}
