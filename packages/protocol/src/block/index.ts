// Blocks: a header's commitment, its validators and their signatures, and transactions. `verifyBlock` runs every check
// of a block that needs no stored account state.

export { readUpdateDetails } from "./accounts.ts";
export { libsecp256k1 } from "./ecdsa-libsecp256k1.ts";
export { nobleSecp256k1 } from "./ecdsa-noble.ts";
export { headerCommitments } from "./header.ts";
export { type BlockNote, readBlockNotes, readOutputNote, unerasedNullifiers } from "./notes.ts";
export { kernelCommitment, protocolConfigCommitment } from "./protocol-config.ts";
export { SIGNATURE_BYTES, type VerifySignature, verifySignatures } from "./signatures.ts";
export { changesAccount, readTransaction, type Transaction } from "./transaction.ts";
export { transactionsCommitment } from "./transaction-hashes.ts";
export { nameSameValidators } from "./validators.ts";
export { type AppendedBlock, VerifiedChain } from "./verified-chain.ts";
export { type BlockContext, type VerifiedBlock, verifyBlock } from "./verify-block.ts";
