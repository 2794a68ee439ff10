//! From logs to the events and orders of the assets that they belong to.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use alloy_primitives::Address;
use ddokit_chain::{AssetEvent, Log};
use ddokit_store::cache::{AssetKey, Contract, Cursor, Event, Order};

use crate::stored_log;

/// Some logs, by asset.
#[derive(Default)]
pub(crate) struct Routed {
    pub(crate) assets: BTreeMap<AssetKey, Additions>,
    /// The logs of contracts that are neither known nor made in these logs.
    pub(crate) unrouted: Vec<Log>,
}

/// What some logs add to one asset.
#[derive(Default)]
pub(crate) struct Additions {
    /// New NFTs and datatokens.
    pub(crate) contracts: Vec<Contract>,
    pub(crate) orders: Vec<Order>,
    /// Oldest first.
    pub(crate) events: Vec<Event>,
}

/// Sorts logs, in the chain's order, by asset. `known` gives the assets of contracts that earlier
/// logs created. Only a log from one of the `factories` can create a contract.
pub(crate) fn route(
    cursor: &Cursor,
    factories: &[Address],
    mut known: HashMap<Address, AssetKey>,
    logs: &[Log],
) -> Routed {
    let mut routed = Routed::default();
    for (event, log) in logs
        .iter()
        .filter_map(|log| Some((AssetEvent::decode(log)?, log)))
    {
        let Log {
            block_number: block,
            log_index,
            ..
        } = *log;
        let from_factory = factories.contains(&log.address);
        let (asset, created) = match &event {
            AssetEvent::Created { nft, .. } => (
                from_factory.then(|| cursor.key(block, log_index)),
                Some(*nft),
            ),
            AssetEvent::Datatoken { token, nft, .. } => (
                known.get(nft).copied().filter(|_| from_factory),
                Some(*token),
            ),
            _ => (known.get(&log.address).copied(), None),
        };
        let Some(asset) = asset else {
            routed.unrouted.push(log.clone());
            continue;
        };
        // What an NFT logs before its factory announces it is never stored.
        if cursor.key(block, log_index) < asset {
            continue;
        }
        let Additions {
            contracts,
            orders,
            events,
        } = routed.assets.entry(asset).or_default();
        if let Some(address) = created {
            known.insert(address, asset);
            contracts.push(Contract {
                address,
                block,
                asset,
            });
        }
        match event {
            AssetEvent::Ordered => orders.push(Order {
                asset,
                datatoken: log.address,
                block,
                log_index,
            }),
            // The creation's log has no time, but the first manager's in the same block has.
            AssetEvent::Appointed(time) => {
                let is_creation = |first: &&mut Event| {
                    first.block == block && cursor.key(block, first.log_index) == asset
                };
                if let Some(creation) = events.first_mut().filter(is_creation) {
                    creation.time = time.as_second();
                }
            }
            _ => events.push(Event {
                asset,
                chain_id: cursor.chain_id,
                block,
                log_index,
                tx: log.transaction_hash,
                time: 0,
                log: stored_log::encode(log),
                verdict: None,
            }),
        }
    }
    routed
        .assets
        .retain(|_, added| !added.events.is_empty() || !added.orders.is_empty());
    routed
}

/// The contracts that have to be known to route these logs.
pub(crate) fn contracts_to_look_up(factories: &[Address], logs: &[Log]) -> Vec<Address> {
    let contract = |log: &Log| match factories
        .contains(&log.address)
        .then(|| AssetEvent::decode(log))
        .flatten()
    {
        Some(AssetEvent::Datatoken { nft, .. }) => nft,
        _ => log.address,
    };
    logs.iter()
        .map(contract)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect()
}

#[cfg(test)]
mod tests {
    use ddokit_testkit::CHAIN_ID;

    use super::*;
    use crate::fixtures::{CREATED, FACTORY, Logs, NFT, STRANGER, TOKEN};

    #[test]
    fn an_nft_its_token_and_their_logs_go_to_one_asset() {
        let routed = Logs::new().state(5).order(TOKEN).routed();
        let asset = AssetKey::new(0, 1, 0);
        let contracts = [NFT, TOKEN].map(|address| Contract {
            address,
            block: 1,
            asset,
        });
        let added = &routed.assets[&asset];
        assert_eq!(added.contracts, contracts);
        assert_eq!(
            added.orders,
            [Order {
                asset,
                datatoken: TOKEN,
                block: 3,
                log_index: 0
            }]
        );
        let events = &added.events;
        let positions: Vec<_> = events
            .iter()
            .map(|event| (event.block, event.log_index))
            .collect();
        assert_eq!(positions, [(1, 0), (1, 2), (2, 0)]);
        assert_eq!(events[0].time, CREATED);
    }

    #[test]
    fn only_a_factory_can_create_an_nft_or_a_datatoken() {
        let mut forged_nft = Logs::new().state(5);
        forged_nft.0[0].address = STRANGER;
        let routed = forged_nft.routed();
        assert!(routed.assets.is_empty());

        let mut forged_token = Logs::new().order(TOKEN);
        forged_token.0[2].address = NFT;
        let added = forged_token.routed().assets.into_values().next().unwrap();
        assert_eq!((added.contracts.len(), added.orders.len()), (1, 0));
    }

    #[test]
    fn later_logs_are_routed_once_their_contracts_are_looked_up() {
        let later = Logs::new().state(5).order(STRANGER).0.split_off(2);
        assert_eq!(contracts_to_look_up(&[FACTORY], &later), [STRANGER, NFT]);

        let asset = AssetKey::new(0, 1, 0);
        let routed = route(
            &Cursor::unsaved(CHAIN_ID),
            &[FACTORY],
            [(NFT, asset)].into(),
            &later,
        );
        assert_eq!(routed.assets[&asset].events.len(), 2);
        assert_eq!(routed.unrouted, later[2..]);
    }
}
