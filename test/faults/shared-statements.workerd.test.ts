// Callers whose questions travel in one statement. Each must get what the forge made for its own keys and blocks.
import { beforeAll, expect, it } from "vitest";
import { accountIdMessage, Forge, privateAccount, publicAccount } from "#forge";
import { toHex } from "#merkle/bytes";
import { NodeService } from "#protocol/messages";
import { nullifierPrefix } from "#protocol/note";
import { Dice, times } from "../reference/dice.ts";
import { CLOUDFLARE, SlowStorage } from "../support/slow-storage.ts";
import { follow, Isolate, resetStorage } from "../support/workerd/rig.ts";
import { expectAccount } from "./served.ts";
import { entries, MAP } from "./story.ts";

const { method } = NodeService;
const OWNERS = times(12, (n) => publicAccount(n));
/** Of tags and of prefixes. Callers also name as many that the chain never has. */
const KEYS = 10;
/** Its notes are more than a small answer may have. */
const AIRDROP = 99;
/** The last block with a transaction. It is too far below the tip for a poll. */
const LAST = 40;

const chain = new Forge();
const hex = (word: { encoded: Uint8Array } | undefined) => toHex(word?.encoded ?? new Uint8Array());

beforeAll(async () => {
  const dice = new Dice(3);
  const airdrop = times(700, () => ({ tag: AIRDROP, public: false }));
  chain.block({ transactions: [{ account: privateAccount("bob"), notes: airdrop }] });
  chain.block({ transactions: OWNERS.map((account) => ({ account, slots: { [MAP]: { map: entries(2, 1) } } })) });
  while (chain.tip.blockNum < LAST) {
    const transactions = [...new Set(dice.some(OWNERS, 4))].map((account) => ({
      account,
      notes: times(dice.below(3), () => ({ tag: dice.below(KEYS), public: false })),
      consume: times(dice.below(3), () => chain.nullifier(dice.below(KEYS))),
      slots: { [MAP]: { map: entries(1, dice.below(3), 1 + dice.below(5)) } },
    }));
    chain.block({ transactions });
  }
  chain.empty(20);
  await resetStorage();
  await follow(chain.blocks);
});

/** One call of each kind, with keys and blocks of its own. */
function randomCalls(gateway: Isolate, dice: Dice): (() => Promise<void>)[] {
  const blockFrom = dice.below(LAST / 2);
  const blockRange = { blockFrom, blockTo: LAST - dice.below(LAST / 2) };
  const blocks = chain.blocks.slice(blockFrom, blockRange.blockTo + 1);
  const keys = times(1 + dice.below(4), () => dice.below(2 * KEYS));
  const owner = dice.pick(OWNERS);
  const isOwners = ({ prefix }: { prefix: bigint }) => prefix === owner.prefix;
  return [
    () => expectNotes(gateway, keys, blockRange),
    async () => {
      const { nullifiers } = await gateway.call(method.syncNullifiers, { blockRange, prefixLen: 16, nullifiers: keys });
      const spent = blocks.flatMap((block) => block.nullifiers).filter((word) => keys.includes(nullifierPrefix(word)));
      expect(nullifiers.map(({ nullifier }) => hex(nullifier))).toEqual(spent.map((word) => toHex(word)));
    },
    async () => {
      const page = await gateway.call(method.syncTransactions, { blockRange, accountIds: [accountIdMessage(owner)] });
      const changes = blocks.filter(({ accounts }) => accounts.some(({ id }) => isOwners(id)));
      expect(page.transactions.map(({ blockNum }) => blockNum)).toEqual(changes.map(({ blockNum }) => blockNum));
    },
    async () => {
      const states = chain.blocks.slice(0, blockRange.blockTo + 1).flatMap(({ accounts }) => accounts);
      await expectAccount(gateway, states.filter(({ id }) => isOwners(id)).slice(-1)[0], blockRange.blockTo);
    },
  ];
}

async function expectNotes(gateway: Isolate, noteTags: number[], blockRange: { blockFrom: number; blockTo: number }) {
  const { blocks } = await gateway.call(method.syncNotes, { blockRange, noteTags });
  const made = chain.blocks.slice(blockRange.blockFrom, blockRange.blockTo + 1).flatMap(({ notes }) => notes);
  expect(blocks.flatMap(({ notes }) => notes.map(({ inclusionProof }) => hex(inclusionProof?.noteId?.id)))).toEqual(
    made.filter(({ tag }) => noteTags.includes(tag)).map(({ id }) => toHex(id)),
  );
}

it.each([
  { storage: "local", query: 0, failsGroups: false },
  { storage: "slow", query: CLOUDFLARE.ms.query, failsGroups: false },
  { storage: "slow and failing", query: CLOUDFLARE.ms.query, failsGroups: true },
])("answers each caller for itself beside one whose answer is large, on $storage storage", async (model) => {
  const dice = new Dice(model.query + Number(model.failsGroups));
  const gateway = new Isolate({ CHECKPOINT_TTL_MS: "1000" });
  const storage = new SlowStorage({ ...CLOUDFLARE, ms: { put: 0, get: 0, query: model.query }, errors: 0 }, 1);
  gateway.probe.intercept = async ({ service, method }, perform) => {
    const result = await (service === "d1" && model.query ? storage.pass("query", 0, perform) : perform());
    if (model.failsGroups && method === "batch") throw new Error("D1_ERROR: Network connection lost.");
    return result;
  };
  await gateway.call(method.status, {});

  const calls = times(8, () => randomCalls(gateway, dice)).flat();
  calls.splice(5, 0, () => expectNotes(gateway, [AIRDROP, 1], { blockFrom: 0, blockTo: LAST }));
  await Promise.all(calls.map((call) => call()));

  const shared = gateway.probe.calls
    .flatMap(({ method, statements }) => (method === "batch" ? statements : []))
    .map(({ sql, params }) => ({ sql, questions: JSON.parse(String(params[0])) as unknown[][][] }))
    .filter(({ questions }) => questions.length > 1);
  for (const table of ["notes", "nullifiers", "transactions", "state"]) {
    expect(shared.filter(({ sql }) => sql.includes(`join ${table} `)).length, table).toBeGreaterThan(0);
  }
  const hasAirdrop = ({ questions }: (typeof shared)[0]) => questions.some(([keys]) => keys.includes(AIRDROP));
  expect(shared.some(hasAirdrop)).toBe(true);
});
