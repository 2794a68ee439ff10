//! One asset's logs, built from Ocean's ABI, for the tests of the pure parts.

use std::collections::HashMap;

use alloy_primitives::{Address, B256, U256};
use alloy_sol_types::SolEvent;
use ddokit_chain::{Log, Wallet};
use ddokit_client::{Hosts, Opener};
use ddokit_ddo::envelope;
use ddokit_store::cache::{Commit, Cursor, Event};
use ddokit_testkit::{CHAIN_ID, abi};
use serde_json::Value;

use crate::{
    Purgatory, Rules,
    fold::{AssetEvents, Fold},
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

/// Folds one asset, without a purgatory list.
pub(crate) fn fold(rules: &Rules, asset: AssetEvents) -> Commit {
    let mut fold = Fold::new(Commit::default(), rules, Purgatory::default().into());
    fold.add(asset).unwrap();
    fold.commit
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
            HashMap::new(),
            &self.0,
        )
    }

    pub(crate) fn events(&self) -> Vec<Event> {
        self.routed().events.into_values().next().unwrap()
    }

    pub(crate) fn history(&self) -> History {
        History::fold(&self.events()).unwrap()
    }

    /// The asset when none of it is stored yet.
    pub(crate) fn asset(&self) -> AssetEvents {
        let mut asset = AssetEvents {
            events: self.events(),
            ..AssetEvents::default()
        };
        for order in self.routed().orders {
            *asset.orders.entry(order.datatoken).or_default() += 1;
        }
        asset
    }

    /// The asset when its first events are stored as these, and the others are new.
    pub(crate) fn after(&self, stored: &[Event]) -> AssetEvents {
        let mut asset = self.asset();
        asset.events[..stored.len()].clone_from_slice(stored);
        asset.stored = stored.len();
        asset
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
