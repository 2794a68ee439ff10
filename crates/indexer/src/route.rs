//! From logs to the events and orders of the assets that they belong to.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use alloy_primitives::{Address, B256};
use ddokit_chain::{AssetEvent, Log, OfferEvent, OfferKey, OrderLog};
use ddokit_store::cache::{AssetKey, Attachment, Contract, Cursor, EarlierAsset, Event, Order};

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
    /// The asset itself, if it is a new one of an earlier generation.
    pub(crate) earlier: Option<EarlierAsset>,
    /// New NFTs and datatokens.
    pub(crate) contracts: Vec<Contract>,
    pub(crate) offers: Vec<Attachment>,
    pub(crate) orders: Vec<Order>,
    /// Oldest first.
    pub(crate) events: Vec<Event>,
}

/// The assets of the contracts and offers that earlier logs created.
#[derive(Default)]
pub(crate) struct Known {
    pub(crate) contracts: HashMap<Address, AssetKey>,
    pub(crate) offers: HashMap<OfferKey, Attachment>,
}

/// Sorts logs, in the chain's order, by asset. Only a log from one of the `factories` can create a
/// contract, and only a log from such a contract can attach an offer.
pub(crate) fn route(
    cursor: &Cursor,
    factories: &[Address],
    mut known: Known,
    logs: &[Log],
) -> Routed {
    let mut routed = Routed::default();
    route_assets(&mut routed, cursor, factories, &mut known.contracts, logs);
    route_offers(&mut routed, cursor, &mut known, logs);
    for added in routed.assets.values_mut() {
        added.events.sort_by_key(Event::id);
    }
    routed
        .assets
        .retain(|_, added| !added.events.is_empty() || !added.orders.is_empty());
    routed
        .unrouted
        .sort_by_key(|log| (log.block_number, log.log_index));
    routed
}

fn route_assets(
    routed: &mut Routed,
    cursor: &Cursor,
    factories: &[Address],
    known: &mut HashMap<Address, AssetKey>,
    logs: &[Log],
) {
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
            ..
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
            AssetEvent::Ordered => orders.extend(OrderLog::decode(log).map(|order| Order {
                asset,
                datatoken: log.address,
                block,
                log_index,
                tx: log.transaction_hash,
                consumer: order.consumer,
                payer: order.payer,
                time: order.time.as_second(),
                is_counted: false,
            })),
            // The creation's log has no time, but the first manager's in the same block has.
            AssetEvent::Appointed(time) => {
                let is_creation = |first: &&mut Event| {
                    first.block == block && cursor.key(block, first.log_index) == asset
                };
                if let Some(creation) = events.first_mut().filter(is_creation) {
                    creation.time = time.as_second();
                }
            }
            _ => events.push(stored(cursor, asset, log)),
        }
    }
}

/// An exchange logs an offer's first rate before the datatoken attaches it. So all attachments are
/// taken first, and a contract's logs count from the start of that block.
fn route_offers(routed: &mut Routed, cursor: &Cursor, known: &mut Known, logs: &[Log]) {
    let decoded = logs
        .iter()
        .filter_map(|log| Some((OfferEvent::decode(log)?, log)));
    let is_attachment =
        |((_, event), _): &((_, OfferEvent), _)| matches!(event, OfferEvent::Attached { .. });
    let (attachments, changes): (Vec<_>, Vec<_>) = decoded.partition(is_attachment);
    for ((key, _), log) in attachments {
        let Some(&asset) = known.contracts.get(&log.address) else {
            routed.unrouted.push(log.clone());
            continue;
        };
        let added = routed.assets.entry(asset).or_default();
        added.events.push(stored(cursor, asset, log));
        let block = log.block_number;
        if known.offers.get(&key).is_none_or(|old| block < old.block) {
            let OfferKey { contract, id } = key;
            let attachment = Attachment {
                contract,
                id,
                block,
                asset,
            };
            known.offers.insert(key, attachment);
            added.offers.push(attachment);
        }
    }
    for ((key, _), log) in changes {
        let position = cursor.key(log.block_number, log.log_index);
        match known.offers.get(&key) {
            Some(offer) if offer.block <= log.block_number && offer.asset < position => {
                let added = routed.assets.entry(offer.asset).or_default();
                added.events.push(stored(cursor, offer.asset, log));
            }
            Some(_) => {}
            None => routed.unrouted.push(log.clone()),
        }
    }
}

pub(crate) fn stored(cursor: &Cursor, asset: AssetKey, log: &Log) -> Event {
    Event {
        asset,
        chain_id: cursor.chain_id,
        block: log.block_number,
        log_index: log.log_index,
        tx: log.transaction_hash,
        time: 0,
        log: stored_log::encode(log),
        verdict: None,
    }
}

/// The offers that have to be known to route these logs, by their contract.
pub(crate) fn offers_to_look_up(logs: &[Log]) -> BTreeMap<Address, Vec<B256>> {
    let keys: BTreeSet<_> = logs
        .iter()
        .filter_map(OfferEvent::decode)
        .map(|(key, _)| key)
        .collect();
    let mut ids = BTreeMap::<_, Vec<_>>::new();
    for key in keys {
        ids.entry(key.contract).or_default().push(key.id);
    }
    ids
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
        let orders = added.orders.iter();
        let orders: Vec<_> = orders
            .map(|it| (it.asset, it.datatoken, it.block))
            .collect();
        assert_eq!(orders, [(asset, TOKEN, 3)]);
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
            Known {
                contracts: [(NFT, asset)].into(),
                ..Known::default()
            },
            &later,
        );
        assert_eq!(routed.assets[&asset].events.len(), 2);
        assert_eq!(routed.unrouted, later[2..]);
    }
}
