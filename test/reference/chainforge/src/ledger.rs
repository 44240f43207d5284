//! Invents the activity of a chain. State transitions are consistent with every commitment, but no
//! transaction is executed or proven, so balances need not add up.

use std::collections::BTreeMap;

use anyhow::Result;
use miden_protocol::account::*;
use miden_protocol::asset::{Asset, AssetVault, FungibleAsset, NonFungibleAsset};
use miden_protocol::block::{BlockAccountUpdate, BlockBody, OutputNoteBatch};
use miden_protocol::note::*;
use miden_protocol::transaction::*;
use miden_protocol::{Felt, Word};
use miden_standards::account::auth::NoAuth;
use miden_standards::account::wallets::BasicWallet;
use miden_standards::note::{BurnNote, MintNote, P2idNote, P2idNoteStorage, P2ideNote, PswapNote, SwapNote};

use crate::rng::Rng;

const AIRDROP_TAG: u32 = 0xa1d0_0000;
const TXS_PER_BATCH: usize = 4;

/// A transaction's effect on its account, beyond the nonce.
#[derive(Default)]
struct Change {
    slots: BTreeMap<StorageSlotName, StorageSlotPatch>,
    vault: BTreeMap<miden_protocol::asset::AssetId, Word>,
    code: Option<AccountCode>,
}

pub struct Ledger {
    pub faucets: Vec<AccountId>,
    rng: Rng,
    accounts: Vec<Account>,
    codes: [AccountCode; 2],
    scripts: Vec<NoteScript>,
    unspent: Vec<Note>,
    // The block being filled.
    updates: BTreeMap<AccountId, (Word, AccountUpdateDetails)>,
    batches: Vec<Vec<Note>>,
    erased: Vec<NoteId>,
    nullifiers: Vec<Nullifier>,
    transactions: Vec<TransactionHeader>,
}

impl Ledger {
    pub fn new(mut rng: Rng) -> Result<Self> {
        let wallet =
            AccountBuilder::new([0; 32]).with_component(NoAuth).with_component(BasicWallet).build_existing()?;
        let mut ledger = Self {
            faucets: (0..4).map(|_| rng.account_id(AccountType::Public)).collect(),
            rng,
            accounts: Vec::new(),
            codes: [wallet.code().clone(), AccountCode::mock()],
            scripts: standard_scripts(),
            unspent: Vec::new(),
            updates: BTreeMap::new(),
            batches: Vec::new(),
            erased: Vec::new(),
            nullifiers: Vec::new(),
            transactions: Vec::new(),
        };
        for id in ledger.faucets.clone() {
            ledger.open_account(id)?;
        }
        Ok(ledger)
    }

    pub fn ordinary_transaction(&mut self) -> Result<()> {
        if self.transactions.len() >= 60 * TXS_PER_BATCH {
            return Ok(());
        }
        if self.rng.percent(12) {
            return self.create_account().map(drop);
        }
        let actor = self.rng.skewed(self.accounts.len());
        let mut inputs = Vec::new();
        let mut change = Change::default();
        for _ in 0..self.rng.below(3).min(self.unspent.len()) {
            let note = self.unspent.swap_remove(self.rng.below(self.unspent.len()));
            // A committed note may still be consumed as unauthenticated, which adds its header.
            let header = self.rng.percent(10).then(|| *note.header());
            inputs.push(InputNoteCommitment::from_parts_unchecked(note.nullifier(), header));
            self.nullifiers.push(note.nullifier());
            change.vault.extend(note.assets().iter().map(|a| (a.id(), a.to_value_word())));
        }
        self.vary_state(actor, &mut change)?;
        let outputs: Vec<Note> = (0..self.rng.below(4)).map(|_| self.note(actor, None)).collect::<Result<_>>()?;
        let relayed = outputs.first().filter(|_| self.rng.percent(6)).cloned();
        self.transact(actor, change, inputs, outputs)?;

        if let Some(note) = relayed {
            // Created and consumed in one block: erased from the note tree, and no nullifier.
            self.erased.push(note.id());
            let input = InputNoteCommitment::from_parts_unchecked(note.nullifier(), Some(*note.header()));
            let receiver = self.rng.below(self.accounts.len());
            self.transact(receiver, Change::default(), vec![input], Vec::new())?;
        }
        Ok(())
    }

    /// Grows the first faucet past the 1000 entries that `GetAccount` returns whole.
    pub fn oversized_account(&mut self) -> Result<()> {
        let mut change = Change::default();
        let entries = (0..1100).map(|_| (StorageMapKey::new(self.rng.word()), self.rng.word()));
        let update = StorageMapPatch::Update { entries: entries.collect() };
        change.slots.insert(slot("map"), StorageSlotPatch::Map(update));
        for _ in 0..1100 {
            let asset = self.collectible();
            change.vault.insert(asset.id(), asset.to_value_word());
        }
        self.transact(0, change, Vec::new(), Vec::new())
    }

    pub fn airdrop(&mut self, notes: usize) -> Result<()> {
        for _ in 0..notes / 500 {
            let outputs = (0..500).map(|_| self.note(1, Some(AIRDROP_TAG))).collect::<Result<_>>()?;
            self.transact(1, Change::default(), Vec::new(), outputs)?;
        }
        Ok(())
    }

    pub fn seal(&mut self) -> Result<BlockBody> {
        let mut batches: Vec<OutputNoteBatch> = Vec::new();
        for notes in std::mem::take(&mut self.batches) {
            let mut batch = Vec::new();
            for (index, note) in notes.into_iter().enumerate() {
                if !self.erased.contains(&note.id()) {
                    batch.push((index, RawOutputNote::Full(note.clone()).into_output_note()?));
                    self.unspent.push(note);
                }
            }
            batches.push(batch);
        }
        self.erased.clear();
        self.nullifiers.sort();
        let updates = std::mem::take(&mut self.updates)
            .into_iter()
            .map(|(id, (state, details))| BlockAccountUpdate::new(id, state, details))
            .collect::<Result<_, _>>()?;
        Ok(BlockBody::new(
            updates,
            batches,
            std::mem::take(&mut self.nullifiers),
            OrderedTransactionHeaders::new_unchecked(std::mem::take(&mut self.transactions)),
        )?)
    }

    fn create_account(&mut self) -> Result<Word> {
        let kind = if self.rng.percent(50) { AccountType::Public } else { AccountType::Private };
        let id = self.rng.account_id(kind);
        let state = self.open_account(id)?;
        self.record(id, Word::empty(), state, Vec::new(), Vec::new())?;
        Ok(state)
    }

    fn open_account(&mut self, id: AccountId) -> Result<Word> {
        let entries = [(StorageMapKey::from_index(0), self.rng.word())];
        let storage = AccountStorage::new(vec![
            StorageSlot::with_value(slot("value"), self.rng.word()),
            StorageSlot::with_map(slot("map"), StorageMap::with_entries(entries)?),
            StorageSlot::with_empty_map(slot("sparse")),
        ])?;
        let vault = AssetVault::new(&[self.coins()?])?;
        let account = Account::new(id, vault, storage, self.codes[0].clone(), Felt::ONE, None)?;
        let state = account.to_commitment();
        self.publish(id, state, AccountPatch::try_from(account.clone())?)?;
        self.accounts.push(account);
        Ok(state)
    }

    fn vary_state(&mut self, actor: usize, change: &mut Change) -> Result<()> {
        let account = &self.accounts[actor];
        let rng = &mut self.rng;
        if rng.percent(40) {
            let update = StorageValuePatch::Update { value: rng.word() };
            change.slots.insert(slot("value"), StorageSlotPatch::Value(update));
        }
        for (name, chance) in [("map", 50), ("sparse", 5)] {
            if rng.percent(chance) {
                let entries = (0..1 + rng.below(3)).map(|_| {
                    let value = if rng.percent(15) { Word::empty() } else { rng.word() };
                    (StorageMapKey::from_index(rng.below(24) as u32), value)
                });
                let update = StorageMapPatch::Update { entries: entries.collect() };
                change.slots.insert(slot(name), StorageSlotPatch::Map(update));
            }
        }
        if rng.percent(20) {
            if let Some(asset) = account.vault().assets().next() {
                change.vault.insert(asset.id(), Word::empty());
            }
        }
        if rng.percent(2) {
            let other = self.codes.iter().find(|c| c.commitment() != account.code().commitment());
            change.code = other.cloned();
        }
        Ok(())
    }

    fn transact(
        &mut self,
        actor: usize,
        change: Change,
        inputs: Vec<InputNoteCommitment>,
        outputs: Vec<Note>,
    ) -> Result<()> {
        let account = &mut self.accounts[actor];
        let (id, before) = (account.id(), account.to_commitment());
        let patch = AccountPatch::new(
            id,
            AccountStoragePatch::from_raw(change.slots)?,
            AccountVaultPatch::new(change.vault)?,
            AccountCodePatch::new(change.code),
            Some(account.nonce() + Felt::ONE),
        )?;
        account.apply_patch(&patch)?;
        let after = account.to_commitment();
        self.publish(id, after, patch)?;
        self.record(id, before, after, inputs, outputs)
    }

    fn publish(&mut self, id: AccountId, state: Word, patch: AccountPatch) -> Result<()> {
        let mut details =
            if id.is_private() { AccountUpdateDetails::Private } else { AccountUpdateDetails::Public(patch) };
        if let Some((_, earlier)) = self.updates.remove(&id) {
            details = earlier.merge(details)?;
        }
        self.updates.insert(id, (state, details));
        Ok(())
    }

    fn record(
        &mut self,
        id: AccountId,
        before: Word,
        after: Word,
        inputs: Vec<InputNoteCommitment>,
        outputs: Vec<Note>,
    ) -> Result<()> {
        let headers = outputs.iter().map(|note| *note.header()).collect();
        let full = self.batches.last().is_none_or(|batch| batch.len() + outputs.len() > 1000);
        if full || self.transactions.len() % TXS_PER_BATCH == 0 {
            self.batches.push(Vec::new());
        }
        self.batches.last_mut().expect("just ensured").extend(outputs);
        let inputs = InputNotes::new_unchecked(inputs);
        self.transactions.push(TransactionHeader::new(id, before, after, inputs, headers)?);
        Ok(())
    }

    fn note(&mut self, sender: usize, tag: Option<u32>) -> Result<Note> {
        let target = self.accounts[self.rng.skewed(self.accounts.len())].id();
        let public = tag.is_none() && self.rng.percent(40);
        let kind = if public { NoteType::Public } else { NoteType::Private };
        let tag = tag.map_or(NoteTag::with_account_target(target), NoteTag::from);
        let metadata = PartialNoteMetadata::new(self.accounts[sender].id(), kind).with_tag(tag);

        let serial = self.rng.word();
        let recipient = if self.rng.percent(90) {
            P2idNoteStorage::new(target).into_recipient(serial)
        } else {
            let script = self.scripts[self.rng.below(self.scripts.len())].clone();
            let items = (0..self.rng.below(18)).map(|_| self.rng.felt()).collect();
            NoteRecipient::new(serial, script, NoteStorage::new(items)?)
        };
        let assets = match self.rng.below(20) {
            0 => vec![],
            1 => vec![self.coins()?, self.collectible()],
            _ => vec![self.coins()?],
        };
        let count = if self.rng.percent(15) { 1 + self.rng.below(4) } else { 0 };
        let attachments = (0..count)
            .map(|i| {
                let words = (0..1 + self.rng.skewed(6)).map(|_| self.rng.word()).collect();
                NoteAttachment::with_words(NoteAttachmentScheme::new(1000 + i as u16)?, words)
            })
            .collect::<Result<_, _>>()?;
        let (assets, attachments) = (NoteAssets::new(assets)?, NoteAttachments::new(attachments)?);
        Ok(Note::with_attachments(assets, metadata, recipient, attachments))
    }

    fn coins(&mut self) -> Result<Asset> {
        let faucet = self.faucets[self.rng.below(self.faucets.len())];
        Ok(FungibleAsset::new(faucet, 1 + self.rng.next() % 1_000_000)?.into())
    }

    fn collectible(&mut self) -> Asset {
        NonFungibleAsset::mock(&self.rng.bytes::<16>())
    }
}

pub fn standard_scripts() -> Vec<NoteScript> {
    vec![
        P2idNote::script(),
        P2ideNote::script(),
        SwapNote::script(),
        PswapNote::script(),
        MintNote::script(),
        BurnNote::script(),
    ]
}

fn slot(name: &str) -> StorageSlotName {
    StorageSlotName::new(format!("forge::state::{name}")).expect("a valid slot name")
}
