//! One asset's logs, built from Ocean's ABI, for the tests of the pure parts.

use std::collections::HashMap;

use alloy_primitives::{Address, B256, U256};
use alloy_sol_types::SolEvent;
use ddokit_chain::{Log, Wallet};
use ddokit_client::{Hosts, Opener};
use ddokit_ddo::{AssetId, envelope};
use ddokit_store::{
    Error,
    cache::{Commit, Cursor, Event, EventId, Verdict},
};
use ddokit_testkit::{CHAIN_ID, abi};
use serde_json::Value;

use crate::{
    Purgatory, Rules,
    documents::Kept,
    fold::{Amendment, Fold},
    history::History,
    route::{Routed, route},
};

pub(crate) const FACTORY: Address = Address::repeat_byte(0xfa);
pub(crate) const NFT: Address = Address::repeat_byte(0xaa);
pub(crate) const TOKEN: Address = Address::repeat_byte(0xdd);
pub(crate) const OWNER: Address = Address::repeat_byte(1);
pub(crate) const STRANGER: Address = Address::repeat_byte(2);
pub(crate) const PROVIDER_URL: &str = "https://provider.example.com/path";
/// The time of block 1. Each later block is a second later.
pub(crate) const CREATED: i64 = 1_700_000_001;

/// A chain on which each call adds one block with one transaction.
pub(crate) struct Logs(pub(crate) Vec<Log>);

/// Admits everything, and holds the key of provider 1.
pub(crate) fn rules() -> Rules {
    Rules::new(Opener::new(Hosts::Public).provider(Wallet::anvil(1)))
}

pub(crate) fn document(name: &str) -> Value {
    ddokit_testkit::document(NFT, TOKEN, name)
}

pub(crate) fn history_of(events: &[Event]) -> Result<History, Error> {
    let extend = |before, event| History::extended(before, event).map(Some);
    Ok(events.iter().try_fold(None, extend)?.unwrap())
}

/// What a store has of the asset.
#[derive(Default)]
pub(crate) struct Memory {
    pub(crate) events: Vec<Event>,
    pub(crate) plaintexts: HashMap<B256, Vec<u8>>,
}

impl Memory {
    /// Folds the events that it lacks, without a purgatory list, and applies the commit.
    pub(crate) fn fold(&mut self, rules: &Rules, logs: &Logs) -> Commit {
        self.amend(rules, logs, false)
    }

    pub(crate) fn refold(&mut self, rules: &Rules, logs: &Logs) -> Commit {
        self.amend(rules, logs, true)
    }

    /// The verdict on the document in a block.
    pub(crate) fn verdict(&mut self, block: u64) -> &mut Verdict {
        let event = self.events.iter_mut().find(|event| event.block == block);
        event.unwrap().verdict.as_mut().unwrap()
    }

    pub(crate) fn keep(&mut self, document: &Value) {
        let bytes = document.to_string().into_bytes();
        self.plaintexts.insert(envelope::hash(&bytes), bytes);
    }

    fn amend(&mut self, rules: &Rules, logs: &Logs, is_outdated: bool) -> Commit {
        let mut added = logs.routed().assets.into_values().next().unwrap();
        added.events.drain(..self.events.len());
        let mut history = history_of(&[&self.events[..], &added.events].concat()).unwrap();
        let amendment = Amendment {
            added,
            answers: Vec::new(),
            is_outdated,
        };
        let mut fold = Fold::new(rules, Purgatory::default().into());
        fold.add(&mut history, HashMap::new(), amendment, self)
            .unwrap();

        let commit = fold.commit;
        self.events.extend(commit.events.iter().cloned());
        for (event, verdict) in &commit.verdicts {
            *self.verdict(event.block) = verdict.clone();
        }
        for kept in &commit.plaintexts {
            self.plaintexts.insert(kept.hash, kept.document.clone());
        }
        self.plaintexts.retain(|_, _| commit.erased.is_empty());
        commit
    }
}

impl Kept for Memory {
    fn log(&self, id: EventId) -> Result<Vec<u8>, Error> {
        let event = self.events.iter().find(|event| event.id() == id);
        Ok(event.unwrap().log.clone())
    }

    fn plaintext(&self, _: B256, hash: B256) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.plaintexts.get(&hash).cloned())
    }

    fn has_nft(&self, _: AssetId) -> Result<bool, Error> {
        Ok(true)
    }
}

impl Kept for Logs {
    fn log(&self, id: EventId) -> Result<Vec<u8>, Error> {
        Memory {
            events: self.events(),
            ..Memory::default()
        }
        .log(id)
    }

    fn plaintext(&self, _: B256, _: B256) -> Result<Option<Vec<u8>>, Error> {
        Ok(None)
    }

    fn has_nft(&self, _: AssetId) -> Result<bool, Error> {
        Ok(true)
    }
}

impl Logs {
    /// Block 1, in which the factory creates the NFT and its datatoken.
    pub(crate) fn new() -> Self {
        let mut logs = Self(Vec::new());
        let created = abi::NFTCreated {
            nft: NFT,
            template: Address::ZERO,
            name: "Data NFT".to_owned(),
            owner: OWNER,
            symbol: "DN".to_owned(),
            uri: "first".to_owned(),
            transferable: true,
            creator: OWNER,
        };
        let manager = abi::AddedManager {
            user: OWNER,
            signer: FACTORY,
            time: logs.time(),
            number: U256::ONE,
        };
        let token = abi::TokenCreated {
            token: TOKEN,
            template: Address::ZERO,
            name: "Datatoken".to_owned(),
            symbol: "DT".to_owned(),
            cap: U256::MAX,
            nft: NFT,
        };
        logs.push(1, FACTORY, &created);
        logs.push(1, NFT, &manager);
        logs.push(1, FACTORY, &token);
        logs
    }

    pub(crate) fn plain(self, document: &Value) -> Self {
        self.write(OWNER, document, None)
    }

    /// Encrypted to the key of the provider with this number.
    pub(crate) fn encrypted(self, document: &Value, provider: u8) -> Self {
        self.write(OWNER, document, Some(provider))
    }

    pub(crate) fn write(self, by: Address, document: &Value, provider: Option<u8>) -> Self {
        self.write_bytes(by, document.to_string().into_bytes(), provider)
    }

    pub(crate) fn write_bytes(self, by: Address, bytes: Vec<u8>, provider: Option<u8>) -> Self {
        let event = abi::MetadataCreated {
            by,
            state: 0,
            url: PROVIDER_URL.to_owned(),
            flags: [if provider.is_some() { 2 } else { 0 }].into(),
            hash: envelope::hash(&bytes),
            data: provider
                .map_or(bytes.clone(), |key| Wallet::anvil(key).encrypt(&bytes))
                .into(),
            time: self.time(),
            number: U256::ZERO,
        };
        self.block(NFT, &event)
    }

    /// Adds a validator's proof of this document to the last transaction.
    pub(crate) fn proof(mut self, validator: Address, document: &Value) -> Self {
        let hash = envelope::hash(document.to_string().as_bytes());
        let event = abi::MetadataValidated {
            validator,
            hash,
            v: 27,
            r: B256::ZERO,
            s: B256::ZERO,
        };
        self.push(self.head(), NFT, &event);
        self
    }

    pub(crate) fn state(self, state: u8) -> Self {
        let event = abi::MetadataState {
            by: OWNER,
            state,
            time: self.time(),
            number: U256::ZERO,
        };
        self.block(NFT, &event)
    }

    pub(crate) fn transfer(self, to: Address) -> Self {
        self.block(
            NFT,
            &abi::Transfer {
                from: OWNER,
                to,
                tokenId: U256::ONE,
            },
        )
    }

    pub(crate) fn order(self, datatoken: Address) -> Self {
        let event = abi::OrderStarted {
            consumer: STRANGER,
            payer: STRANGER,
            amount: U256::ONE,
            serviceIndex: U256::ZERO,
            time: self.time(),
            market: Address::ZERO,
            number: U256::ZERO,
        };
        self.block(datatoken, &event)
    }

    pub(crate) fn routed(&self) -> Routed {
        route(
            &Cursor::unsaved(CHAIN_ID),
            &[FACTORY],
            Default::default(),
            &self.0,
        )
    }

    pub(crate) fn events(&self) -> Vec<Event> {
        self.routed().assets.into_values().next().unwrap().events
    }

    pub(crate) fn history(&self) -> History {
        history_of(&self.events()).unwrap()
    }

    fn head(&self) -> u64 {
        self.0.last().map_or(0, |log| log.block_number)
    }

    /// The time of the next block.
    fn time(&self) -> U256 {
        U256::from(CREATED as u64 + self.head())
    }

    fn block(mut self, address: Address, event: &impl SolEvent) -> Self {
        self.push(self.head() + 1, address, event);
        self
    }

    fn push(&mut self, block: u64, address: Address, event: &impl SolEvent) {
        let data = event.encode_log_data();
        self.0.push(Log {
            address,
            topics: data.topics().to_vec(),
            data: data.data,
            block_number: block,
            block_hash: B256::ZERO,
            transaction_hash: B256::with_last_byte(block as u8),
            log_index: self
                .0
                .iter()
                .filter(|log| log.block_number == block)
                .count() as u64,
        });
    }
}
