//! Seals the ledger's activity into signed blocks, written as gRPC frames of
//! `BlockSubscriptionResponse`.

use std::io::Write;

use anyhow::Result;
use miden_node_proto::generated as proto;
use miden_protocol::Word;
use miden_protocol::asset::AssetId;
use miden_protocol::block::account_tree::AccountTree;
use miden_protocol::block::nullifier_tree::NullifierTree;
use miden_protocol::block::{
    BlockHeader, BlockNumber, BlockSignatures, Blockchain, FeeParameters, SignedBlock, ValidatorConfig,
};
use miden_protocol::crypto::dsa::ecdsa_k256_keccak::SigningKey;
use miden_protocol::crypto::merkle::smt::Smt;
use miden_protocol::protocol_config::{NextProtocolConfig, ProtocolConfig};
use miden_protocol::utils::serde::Deserializable;
use prost::Message;

use crate::ledger::Ledger;
use crate::rng::Rng;

const GENESIS_TIME: u32 = 1_791_244_800;
const BLOCK_SECONDS: u32 = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// Ordinary traffic under one validator set.
    Plain,
    /// Adds two validator rotations, a protocol upgrade and an account past the entry limits.
    Edges,
    /// Adds to `Edges` enough notes under one tag, and from one account, to need several pages.
    Huge,
}

pub fn write(out: &mut impl Write, seed: u64, blocks: u32, rate: f64, mode: Mode) -> Result<()> {
    let rng = &mut Rng(seed);
    let mut ledger = Ledger::new(Rng(rng.next()))?;
    let mut chain = Blockchain::new();
    let mut accounts = AccountTree::<Smt>::default();
    let mut nullifiers = NullifierTree::<Smt>::default();
    let mut signers = keys(rng, 3)?;
    let mut config = ProtocolConfig::current(AssetId::new_fungible(ledger.faucets[0]))?;
    let upgrade = ProtocolConfig::current(AssetId::new_fungible(ledger.faucets[1]))?;
    let edges = mode != Mode::Plain;
    let upgrade_at = blocks / 2;
    let mut parent = Word::empty();

    for n in 0..blocks {
        if n > 0 {
            for _ in 0..(-(1.0 - rng.unit()).ln() * rate).round() as usize {
                ledger.ordinary_transaction()?;
            }
            if edges && n == blocks / 5 {
                ledger.oversized_account()?;
            }
            if mode == Mode::Huge && n % (blocks / 12).max(1) == 0 {
                ledger.airdrop(if n / (blocks / 12).max(1) == 6 { 5000 } else { 1500 })?;
            }
        }
        let body = ledger.seal()?;
        let number = BlockNumber::from(n);
        for update in body.updated_accounts() {
            accounts.insert(update.account_id(), update.final_state_commitment())?;
        }
        for nullifier in body.created_nullifiers() {
            nullifiers.mark_spent(*nullifier, number)?;
        }

        let next_signers = match n {
            _ if edges && n == blocks / 3 => [&signers[..1], &keys(rng, 1)?[..]].concat(),
            _ if edges && n == blocks / 4 * 3 => keys(rng, 5)?,
            _ => signers.clone(),
        };
        let upgrading = edges && n == upgrade_at;
        if upgrading {
            config = upgrade.clone();
        }
        let scheduled = (edges && n > 0 && n < upgrade_at && n + 8 >= upgrade_at)
            .then(|| NextProtocolConfig::new(upgrade_at.into(), upgrade.to_commitment()))
            .transpose()?;

        let header = BlockHeader::new(
            parent,
            number,
            chain.commitment(),
            accounts.root(),
            nullifiers.root(),
            body.compute_block_note_tree().root(),
            body.transaction_commitment(),
            ValidatorConfig::from_signers(&next_signers),
            FeeParameters::new(0),
            config.to_commitment(),
            scheduled,
            GENESIS_TIME + n * BLOCK_SECONDS,
        );
        parent = header.commitment();
        chain.push(parent);
        let signatures = match n {
            0 => BlockSignatures::new(Vec::new())?,
            _ => ValidatorConfig::from_signers(&signers).sign_all(&signers, parent),
        };
        signers = next_signers;

        frame(
            out,
            proto::miden::node::v1::BlockSubscriptionResponse {
                block: Some(SignedBlock::new(header, body, signatures)?.into()),
                committed_chain_tip: n,
                protocol_config: (n == 0 || upgrading).then(|| (&config).into()),
            },
        )?;
    }
    Ok(())
}

/// A well-formed `ExecutionProof` that proves nothing. A full node stores proofs unchecked.
pub fn write_placeholder_proof(out: &mut impl Write) -> Result<()> {
    let proof: proto::primitives::ExecutionProof = miden_protocol::testing::dummy_execution_proof().into();
    Ok(out.write_all(&proof.encode_to_vec())?)
}

fn keys(rng: &mut Rng, count: usize) -> Result<Vec<SigningKey>> {
    (0..count).map(|_| Ok(SigningKey::read_from_bytes(&rng.bytes::<32>())?)).collect()
}

fn frame(out: &mut impl Write, message: impl Message) -> Result<()> {
    let bytes = message.encode_to_vec();
    out.write_all(&[0])?;
    out.write_all(&u32::try_from(bytes.len())?.to_be_bytes())?;
    Ok(out.write_all(&bytes)?)
}
