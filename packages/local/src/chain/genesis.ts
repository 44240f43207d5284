// How a test chain begins, and what follows from its seed. A data folder keeps the seed and no key, so the way in
// which `validatorsOf` and `nextState` derive their values is part of that folder's format.

import { fromBinary } from "@bufbuild/protobuf";
import { configOf, Forge, faucet, fungible, publicAccount, Validators, wordMessage } from "#forge";
import { type Word, wordOf } from "#merkle/bytes";
import { hashWords } from "#merkle/hash";
import type { AccountId } from "#protocol/account";
import { ProtocolConfigSchema } from "#protocol/messages";
import { MAX_FUNGIBLE_AMOUNT } from "#protocol/wire";
import { BUNDLED_CHAIN, readChain } from "../replay/chain-file.ts";

export const now = (): number => Math.floor(Date.now() / 1000);

/** The validators that block `blockNum` names. */
export function validatorsOf(seed: number, blockNum: number, count: number): Validators {
  let drawn = 0;
  return new Validators(count, () => hashWords([wordOf(seed, blockNum, drawn++, 1)]));
}

/** The serial number of the chain's note number `count`. */
export const serialOf = (seed: number, count: number): Word => hashWords([wordOf(seed, count, 0, 2)]);

/**
 * The commitment of a private account after a transaction that the chain itself makes for it. Such an account has no
 * real state, and this rule is how it is told from a wallet's.
 */
export const nextState = ({ prefix, suffix }: AccountId, initial: Word): Word =>
  hashWords([initial, wordOf(prefix, suffix, 0, 3)]);

/** Block 0, with one token. Every header sets the fee to zero, so a new wallet can transact without that token. */
export async function forgeGenesis(seed: number): Promise<Forge> {
  const account = publicAccount(`${seed} 0`);
  // Miden's client runs only the kernels of its own release, which the bundled chain's config names.
  const real = fromBinary(ProtocolConfigSchema, (await readChain(BUNDLED_CHAIN))[0].config);
  Object.assign(real.feeAssetId ?? {}, wordMessage(fungible(account, 0)[0]));
  return new Forge({
    validators: validatorsOf(seed, 0, 1),
    config: configOf(real),
    timestamp: now(),
    accounts: [faucet(account, "DEV", 6, "Test chain token", MAX_FUNGIBLE_AMOUNT)],
  });
}
