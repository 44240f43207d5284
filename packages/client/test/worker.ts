// A Worker that syncs the account in its URL's query, for real-chain.test.ts to run in workerd.
import { Client } from "../src/index.ts";

export default {
  async fetch(request: Request): Promise<Response> {
    const { url, genesis, account, scan } = Object.fromEntries(new URL(request.url).searchParams);
    const client = new Client({ url, genesis, scan: scan === "true", maxAge: Number.POSITIVE_INFINITY });
    await client.track({ accounts: [account] });
    const { blockNum, notes } = await client.sync();
    const { commitment } = (await client.getAccount(account)) ?? {};
    return Response.json({ blockNum, notes: notes.received.map(({ id }) => id), commitment });
  },
};
