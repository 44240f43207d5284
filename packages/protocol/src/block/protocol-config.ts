// The protocol config names the fee asset and the programs (kernels) that define a valid transaction, batch and block.
// A header holds only its commitment. The source is `protocol_config/` in the crate miden-protocol.

import { type Word, wordOf, ZERO_WORD } from "#merkle/bytes";
import { hashWords, merge } from "#merkle/hash";
import { isFungible, readAssetIdWord } from "../account/asset.ts";
import type { KernelConfig, ProofVerificationConfig, ProtocolConfig } from "../gen/protocol_config_pb.ts";
import { ProtocolError } from "../wire/errors.ts";
import { checkCount, readWord, readWords, required } from "../wire/fields.ts";
import { MAX_KERNEL_PROCEDURES } from "../wire/limits.ts";

export function protocolConfigCommitment(config: ProtocolConfig | undefined, path = "protocol_config"): Word {
  const { feeAssetId, txKernel, batchKernel, blockKernel, proofVerification } = required(config, path);
  const feeAsset = readAssetIdWord(feeAssetId, `${path}.fee_asset_id`);
  if (!isFungible(feeAsset)) throw new ProtocolError(`${path}.fee_asset_id`, "must be a fungible asset");
  return hashWords([
    feeAsset,
    kernelCommitment(txKernel, `${path}.tx_kernel`),
    kernelCommitment(batchKernel, `${path}.batch_kernel`),
    kernelCommitment(blockKernel, `${path}.block_kernel`),
    verificationCommitment(proofVerification, `${path}.proof_verification`),
    ZERO_WORD,
  ]);
}

export function kernelCommitment(kernel: KernelConfig | undefined, path: string): Word {
  const { mainProc, kernelProcs } = required(kernel, path);
  checkCount(kernelProcs.length, MAX_KERNEL_PROCEDURES, `${path}.kernel_procs`);
  return merge(readWord(mainProc, `${path}.main_proc`), hashWords(readWords(kernelProcs, `${path}.kernel_procs`)));
}

function verificationCommitment(config: ProofVerificationConfig | undefined, path: string): Word {
  const { vmVerifierRoot, precompileVerifierRoot, securityPolicy } = required(config, path);
  const { securityEstimatorRoot, minimumBits } = required(securityPolicy, `${path}.security_policy`);
  if (minimumBits < 1 || minimumBits > 255) {
    throw new ProtocolError(`${path}.security_policy.minimum_bits`, `is ${minimumBits}, not from 1 to 255`);
  }
  return hashWords([
    readWord(vmVerifierRoot, `${path}.vm_verifier_root`),
    readWord(precompileVerifierRoot, `${path}.precompile_verifier_root`),
    readWord(securityEstimatorRoot, `${path}.security_policy.security_estimator_root`),
    wordOf(minimumBits, 0, 0, 0),
  ]);
}
