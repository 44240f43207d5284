// The checkout. It only shows what the shop's server says: nothing that the page or a wallet claims pays an order.
const STATUSES = {
  open: "Waiting for your payment.",
  pending: "Pending. A payment has arrived, and is not final yet. If it is yours, do not pay again.",
  paid: "Paid. Thank you!",
  expired: "Expired. This order was not paid in time.",
};
const OVERDUE = "The time to pay is over. A payment that was made in time will still count.";
const REASONS = {
  reclaimable: "Its sender could take it back, so it counts once the shop's wallet has collected it.",
  locked: "Its sender has put a time lock on it.",
  "several-assets": "It holds other tokens too, so it counts once the shop's wallet has collected it.",
};
const MISMATCHES = {
  short: "is too little",
  over: "is too much",
  late: "came too late",
  duplicate: "is a second payment",
};

const $ = (id) => document.getElementById(id);
const create = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

/** Text that is set again would be read out again, and lose its selection. */
function say(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

async function call(path, options) {
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(10_000) }).catch(() => undefined);
  const body = await response?.json().catch(() => undefined);
  if (response?.ok && body) return body;
  throw new Error(body?.message ?? "The shop cannot be reached just now.");
}

async function showItems() {
  for (const { name, price } of await call("/items")) {
    const button = create("button", `Buy a ${name.toLowerCase()} for ${price}`);
    button.onclick = async () => {
      button.disabled = true;
      try {
        location.hash = (await call("/orders", { method: "POST", body: new URLSearchParams({ item: name }) })).id;
      } catch ({ message }) {
        say("trouble", message);
      }
      button.disabled = false;
    };
    $("items").appendChild(create("li")).append(button);
  }
}

async function followOrder(id) {
  // It goes on after the order has ended, since a late or a second payment can still come.
  for (;;) {
    try {
      showOrder(await call(`/orders/${encodeURIComponent(id)}`));
    } catch ({ message }) {
      say("trouble", message);
    }
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

function showOrder({ item, status, ticket, invoice, payments, isOverdue, isOffline }) {
  $("order").hidden = false;
  say("trouble", isOffline ? "The shop cannot see new payments just now. It will catch up, so do not pay twice." : "");
  say("item", item);
  say("status", status === "open" && isOverdue ? OVERDUE : STATUSES[status]);
  $("goods").hidden = !ticket;
  say("ticket", ticket ?? "");
  const lines = payments.map(describe);
  if ($("payments").textContent !== lines.join("")) $("payments").replaceChildren(...lines.map((t) => create("li", t)));

  // Anyone can make an order pending, so the invoice is then folded away but stays within reach.
  if ($("status").className !== status) $("invoice").open = status === "open";
  $("status").className = status;
  $("invoice").hidden = isOverdue || status === "paid" || status === "expired";
  for (const name of ["amount", "address", "qr"]) say(name, invoice[name]);
  say("token", invoice.requestSend.faucetId);
  say("expiry", new Date(1000 * invoice.expiresAt).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }));
  $("pay").hidden = !window.midenWallet;
  $("pay").onclick = () => pay(window.midenWallet, invoice);
}

function describe({ amount, status, match, reasons }) {
  if (status === "reclaimed") return `${amount} was taken back by its sender.`;
  if (match !== "exact") return `${amount} ${MISMATCHES[match]}, and does not count. Ask the shop for a refund.`;
  if (status === "settled") return `${amount} has been received.`;
  return [`${amount} is pending.`, ...reasons.map((reason) => REASONS[reason])].join(" ");
}

async function pay(wallet, { network, requestSend }) {
  $("pay").disabled = true;
  say("wallet", "Confirm the payment in your wallet.");
  try {
    await wallet.connect("UPON_REQUEST", network);
    const { transactionId } = await wallet.requestSend({ ...requestSend, senderAddress: wallet.address });
    if (!transactionId) throw new Error("It did not take the payment.");
    say("wallet", "Your wallet is sending the payment. Pay again only if the wallet says that it has failed.");
  } catch (error) {
    say("wallet", `Your wallet reports a problem. ${error?.message ?? error}`);
  }
  $("pay").disabled = false;
}

addEventListener("hashchange", () => location.reload());
if (location.hash) followOrder(location.hash.slice(1));
else showItems().catch(({ message }) => say("trouble", message));
