import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { type Entry, Forge, type ForgedBlock, fungible, privateAccount, publicAccount } from "#forge";
import { type SignedBlock, SignedBlockSchema } from "#protocol/messages";

export const [faucet, alice] = ["faucet", "alice"].map(publicAccount);
export const bob = privateAccount("bob");
export const MAP = "demo::map";

export const entries = (count: number, value: number, from = 1): Entry[] =>
  Array.from({ length: count }, (_, i) => [from + i, value]);

/** Blocks 0 to 3. Block 1 makes an account with a vault and a map, and notes of each kind and size. */
export function opening(seed = 1): Forge {
  const chain = new Forge({ seed, accounts: [{ account: faucet, slots: { [MAP]: { map: entries(2, 1) } } }] });
  const notes = [{ tag: 1 }, { tag: 2, public: false }, { tag: 1, script: 1, scriptPadding: 3000 }];
  chain.block({
    transactions: [{ account: alice, vault: [fungible(faucet, 9)], slots: { [MAP]: { map: entries(3, 1) } }, notes }],
  });
  chain.empty(2);
  return chain;
}

/** Adds a block that touches every index, and removes what the one before it added to the map. */
export function busyBlock(chain: Forge): ForgedBlock {
  const n = chain.blocks.length;
  const last = chain.blocks.findLast(({ notes }) => notes.length > 0);
  const map: Entry[] = [
    [1, n],
    [100 + n, n],
    [100 + (last?.blockNum ?? 0), 0],
  ];
  const notes = [{ tag: 1, script: n }, ...(n % 2 ? [] : [{ tag: 2, script: 1, scriptPadding: 3000 }])];
  return chain.block({
    transactions: [
      { account: alice, vault: [fungible(faucet, n)], slots: { [MAP]: { map } }, notes },
      { account: bob, consume: last?.notes.slice(0, 1) },
    ],
  });
}

export function extend(chain: Forge, tip: number): Forge {
  chain.empty(tip - chain.tip.blockNum);
  return chain;
}

/** The opening, then a busy block, new validators with a new config, the seal at 255, and a busy block 258. */
export function story(): Forge {
  const chain = opening();
  busyBlock(chain);
  extend(chain, 250).block({ validators: 2, protocolConfig: 1 });
  busyBlock(extend(chain, 257));
  return chain;
}

/** The chain with one block edited after it was signed. */
export function altered(chain: Forge, blockNum: number, edit: (block: SignedBlock) => void): ForgedBlock[] {
  const block = fromBinary(SignedBlockSchema, chain.blocks[blockNum].block.slice());
  edit(block);
  return chain.blocks.with(blockNum, { ...chain.blocks[blockNum], block: toBinary(SignedBlockSchema, block) });
}

export function present<T>(value: T | undefined): T {
  if (value === undefined) throw new Error("the test's block lacks the part to edit");
  return value;
}

export function firstScript(body: SignedBlock["body"]) {
  const note = body?.outputNoteBatches[0].notes[0].note?.note;
  return present(note?.case === "public" ? note.value.note?.noteDetails?.recipient?.script : undefined);
}

export function firstPatch(body: SignedBlock["body"]) {
  const updates = body?.updatedAccounts.map(({ details }) => details?.update);
  return present(updates?.find((update) => update?.case === "public")?.value);
}
