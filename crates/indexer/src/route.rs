//! From logs to the events and orders of the assets that they belong to.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use alloy_primitives::Address;
use ddokit_chain::{AssetEvent, Log};
use ddokit_store::cache::{AssetKey, Cursor, Event, Order};

use crate::history::encode;

/// Some logs, by asset.
#[derive(Default)]
pub(crate) struct Routed {
    /// New NFTs and datatokens, each with its block and asset.
    pub(crate) contracts: Vec<(Address, u64, AssetKey)>,
    pub(crate) orders: Vec<Order>,
    /// An asset that was only ordered has an entry too.
    pub(crate) events: BTreeMap<AssetKey, Vec<Event>>,
    /// The logs of contracts that are neither known nor made in these logs.
    pub(crate) rest: Vec<Log>,
}

/// `known` gives the assets of some contracts that were made before.
pub(crate) fn route(
    cursor: &Cursor,
    factories: &[Address],
    mut known: HashMap<Address, AssetKey>,
    logs: &[Log],
) -> Routed {
    let mut routed = Routed::default();
    for (event, log) in logs.iter().filter_map(|log| Some((AssetEvent::decode(log)?, log))) {
        let (block, log_index, from_factory) = (log.block_number, log.log_index, factories.contains(&log.address));
        let (asset, born) = match &event {
            AssetEvent::Created { nft, .. } => (from_factory.then(|| cursor.key(block, log_index)), Some(*nft)),
            AssetEvent::Datatoken { token, nft, .. } => {
                (known.get(nft).copied().filter(|_| from_factory), Some(*token))
            }
            _ => (known.get(&log.address).copied(), None),
        };
        let Some(asset) = asset else {
            routed.rest.push(log.clone());
            continue;
        };
        if let Some(address) = born {
            known.insert(address, asset);
            routed.contracts.push((address, block, asset));
        }
        let events = routed.events.entry(asset).or_default();
        match event {
            AssetEvent::Ordered => routed.orders.push(Order { asset, datatoken: log.address, block, log_index }),
            AssetEvent::Appointed(time) => {
                let is_birth = |first: &&mut Event| first.block == block && cursor.key(block, first.log_index) == asset;
                if let Some(birth) = events.first_mut().filter(is_birth) {
                    birth.time = time.as_second();
                }
            }
            _ => events.push(Event {
                asset,
                chain_id: cursor.chain_id,
                block,
                log_index,
                tx: log.transaction_hash,
                time: 0,
                log: encode(log),
                verdict: None,
            }),
        }
    }
    routed
}

/// The contracts that have to be known to route these logs.
pub(crate) fn subjects(factories: &[Address], logs: &[Log]) -> Vec<Address> {
    let subject = |log: &Log| match factories.contains(&log.address).then(|| AssetEvent::decode(log)).flatten() {
        Some(AssetEvent::Datatoken { nft, .. }) => nft,
        _ => log.address,
    };
    logs.iter().map(subject).collect::<BTreeSet<_>>().into_iter().collect()
}
