// Stands in for the buyer's wallet, in the page. It has the test chain make the payment that Miden's wallet makes by
// default: a private note, which the sender can take back after seven days. main.ts defines CHAIN.
window.midenWallet ??= {
  async connect() {
    // A private account, which on the test chain can pay any amount.
    this.address = "0x0b0dd99ed94efbc165ba683167380d";
  },

  async requestSend({ senderAddress: from, recipientAddress: to, faucetId: faucet, noteType, amount: asked }) {
    const amount = prompt("This stands in for the buyer's wallet. Send how many base units?", asked);
    if (amount === null) throw new Error("The payment was cancelled.");
    const { tip } = await (await fetch(`${CHAIN}/dev`)).json();
    const payment = { from, to, faucet, amount, private: noteType === "private", reclaimAt: tip + 201_600 };
    const response = await fetch(`${CHAIN}/dev/pay`, { method: "POST", body: JSON.stringify(payment) });
    const { id, message } = await response.json();
    if (!response.ok) throw new Error(message);
    return { transactionId: id };
  },
};
