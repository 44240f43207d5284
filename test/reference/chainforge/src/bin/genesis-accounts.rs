//! Writes the account files that `devnet` puts into its genesis block. Each account is public and
//! holds some of the native asset, so that it can pay fees.

use std::path::PathBuf;

use anyhow::{Context, Result};
use miden_objects::account_file::AccountFile;
use miden_protocol::Felt;
use miden_protocol::account::auth::AuthSecretKey;
use miden_protocol::account::*;
use miden_protocol::asset::{AssetAmount, FungibleAsset, TokenSymbol};
use miden_protocol::utils::serde::Serializable;
use miden_standards::account::auth::AuthSingleSig;
use miden_standards::account::faucets::{FungibleFaucet, TokenName, create_singlesig_user_fungible_faucet};
use miden_standards::account::policies::{BurnPolicy, MintPolicy, TokenPolicyManager};
use miden_standards::account::wallets::BasicWallet;
use miden_standards::code_builder::CodeBuilder;

const ALLOWANCE: u64 = 1_000_000;
const ACCOUNTS: u64 = 4;

/// The client CLI runs custom scripts but never submits them, so the increment sits in the one
/// procedure that every transaction runs. It checks no signature.
const COUNTER: &str = r#"
use miden::core::sys
use miden::protocol::active_account
use miden::protocol::native_account
use miden::protocol::tx
use miden::standards::fee

const COUNTS = word("devnet::counter::counts")

# The map key [1, 0, 0, 0], below the slot ID.
proc entry
    push.0.0.0.1 push.COUNTS[0..2]
end

@account_procedure
pub proc get_count
    exec.entry exec.active_account::get_map_item
    exec.sys::truncate_stack
end

@auth_script
pub proc count_transaction
    exec.entry exec.active_account::get_map_item add.1
    exec.entry exec.native_account::set_map_item dropw

    exec.tx::get_reference_block_number exec.fee::native_conversion_info push.1024
    exec.fee::pay_fee drop
    exec.native_account::incr_nonce drop
    exec.sys::truncate_stack
end
"#;

fn main() -> Result<()> {
    let dir = PathBuf::from(std::env::args().nth(1).context("usage: genesis-accounts DIR")?);
    std::fs::create_dir_all(&dir)?;

    let code = CodeBuilder::new().compile_component_code("devnet::counter", COUNTER)?;
    std::fs::write(dir.join("counter.masp"), code.as_package().to_bytes())?;
    let counts = StorageSlot::with_empty_map(StorageSlotName::new("devnet::counter::counts")?);
    let counter = AccountComponent::new(code, vec![counts], AccountComponentMetadata::new("counter"))?;

    let [native_key, token_key, funding_key] = std::array::from_fn(|_| AuthSecretKey::new_ecdsa_k256_keccak());
    let native = faucet("FEE", ACCOUNTS * ALLOWANCE, &native_key)?;
    let allowance = FungibleAsset::new(native.id(), ALLOWANCE)?;
    let accounts: [_; ACCOUNTS as usize] = [
        ("native", native, vec![native_key]),
        ("token", faucet("TOK", 0, &token_key)?, vec![token_key]),
        ("funding", wallet(signer(&funding_key).into())?, vec![funding_key]),
        ("counter", wallet(counter)?, vec![]),
    ];
    for (name, mut account, keys) in accounts {
        account.vault_mut().add_asset(allowance.into())?;
        account.set_nonce(Felt::ONE)?;
        println!("{name} {}", account.id().to_hex());
        AccountFile::new(account, keys).write(dir.join(format!("{name}.mac")))?;
    }
    Ok(())
}

fn signer(key: &AuthSecretKey) -> AuthSingleSig {
    AuthSingleSig::from_public_key(key.public_key())
}

fn wallet(auth: AccountComponent) -> Result<Account> {
    let builder = AccountBuilder::new([0; 32]).account_type(AccountType::Public);
    Ok(builder.with_component(auth).with_component(BasicWallet).build()?)
}

fn faucet(symbol: &str, supply: u64, key: &AuthSecretKey) -> Result<Account> {
    let token = FungibleFaucet::builder()
        .name(TokenName::new(symbol)?)
        .symbol(TokenSymbol::new(symbol)?)
        .decimals(0)
        .max_supply(AssetAmount::new(1_000_000_000_000)?)
        .token_supply(AssetAmount::new(supply)?)
        .build()?;
    let policies = TokenPolicyManager::builder()
        .active_mint_policy(MintPolicy::allow_all())
        .active_burn_policy(BurnPolicy::allow_all())
        .build();
    let public = AccountType::Public;
    Ok(create_singlesig_user_fungible_faucet([0; 32], token, signer(key), policies, public)?)
}
