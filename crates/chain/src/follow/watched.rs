//! Which contracts are followed, and how a node is asked for their logs.

use std::{
    collections::{BTreeSet, HashMap, HashSet, VecDeque},
    ops::RangeInclusive,
};

use alloy_primitives::{Address, B256};
use alloy_sol_types::SolEvent;

use super::times::BlockTimes;
use crate::{
    Chain, DatatokenContract, Error, Filter, Log, OfferEvent, earlier,
    events::{
        AddedManager, MetadataState, MetadataValidated, NFTCreated, OrderStarted, TokenCreated,
        TokenURIUpdate, Transfer, WRITE_TOPICS, decode,
    },
    offer::{self, attach_symbol},
    scan::ADDRESSES_PER_REQUEST,
};

const MAX_UNKNOWN_WRITERS: usize = 64;
const MAX_REMEMBERED_SYMBOLS: usize = 1024;

/// Which logs a [`Follower`](super::Follower) reads.
#[derive(Debug)]
pub(crate) struct Selection {
    /// These are followed together with the contracts that they create.
    pub(crate) factories: Vec<Address>,
    /// These are followed alone.
    pub(crate) others: Vec<Address>,
    pub(crate) topics: Vec<B256>,
    /// Whether to pass on the logs of unknown contracts too, for a caller that checks them itself.
    pub(crate) includes_unknown: bool,
}

#[derive(Debug)]
pub(super) struct WatchedContracts {
    pub(super) chain: Chain,
    selection: Selection,
    /// The NFTs and datatokens of the factories, and the dispensers and exchanges that those have
    /// attached. None is removed after a reorg. That is safe, because only its factory can deploy to
    /// that address again.
    contracts: HashSet<Address>,
    /// Of the tokens that exchanges take.
    symbols: HashMap<Address, String>,
    /// Present if logs that lack their time get it attached.
    times: Option<BlockTimes>,
    /// Whether each filter names its addresses. Some public nodes refuse one that does not.
    requires_addresses: bool,
    /// Whether they do for the present read, because strangers have filled a block with our topics.
    pub(super) is_crowded: bool,
    addresses_per_request: usize,
    /// The last contracts that logged a document or a state and are not followed, oldest first.
    pub(super) unknown_writers: VecDeque<Address>,
}

/// All that a cache derives its assets from.
pub(super) fn cache_topics() -> Vec<B256> {
    let others = [
        NFTCreated::SIGNATURE_HASH,
        TokenCreated::SIGNATURE_HASH,
        MetadataState::SIGNATURE_HASH,
        MetadataValidated::SIGNATURE_HASH,
        TokenURIUpdate::SIGNATURE_HASH,
        AddedManager::SIGNATURE_HASH,
        OrderStarted::SIGNATURE_HASH,
    ];
    [&WRITE_TOPICS[..], &others, &offer::TOPICS].concat()
}

impl WatchedContracts {
    pub(super) fn new(chain: &Chain, selection: Selection, contracts: Vec<Address>) -> Self {
        Self {
            chain: chain.clone(),
            requires_addresses: selection.factories.is_empty(),
            selection,
            contracts: contracts.into_iter().collect(),
            symbols: HashMap::new(),
            times: None,
            is_crowded: false,
            addresses_per_request: ADDRESSES_PER_REQUEST,
            unknown_writers: VecDeque::new(),
        }
    }

    /// Follows these registries and v3 contracts too.
    pub(super) fn add_earlier(&mut self, contracts: &[Address]) {
        self.selection.others.extend(contracts);
        self.selection.topics.extend(earlier::topics());
        self.times = Some(BlockTimes::default());
    }

    pub(super) fn topics(&self) -> &[B256] {
        &self.selection.topics
    }

    pub(super) fn requires_addresses(&self) -> bool {
        self.requires_addresses || self.is_crowded
    }

    fn filter(&self, addresses: &[Address]) -> Filter {
        Filter {
            addresses: addresses.to_vec(),
            topics: vec![self.selection.topics.clone()],
        }
    }

    /// Changes how logs are requested, after the node has refused a filter with `count` addresses.
    /// Returns false if there is nothing else to try.
    pub(super) fn adapt_to_address_limit(&mut self, count: usize) -> bool {
        match count {
            0 => !std::mem::replace(&mut self.requires_addresses, true),
            _ if count > self.addresses_per_request => false,
            _ => {
                self.addresses_per_request = (count / 2).max(1);
                count > 1
            }
        }
    }

    /// The filter that each read starts with. It names no address if the node allows that, and
    /// otherwise the selection's own contracts.
    pub(super) fn first_filter(&self) -> Filter {
        let given = [&self.selection.factories[..], &self.selection.others].concat();
        self.filter(if self.requires_addresses() {
            &given
        } else {
            &[]
        })
    }

    /// The filters for what the first filter leaves out: the logs of those NFTs and datatokens for
    /// which `may_log` is true. There are none if the first filter names no address.
    pub(super) fn contract_filters(&self, may_log: impl Fn(&Address) -> bool) -> Vec<Filter> {
        if !self.requires_addresses() {
            return Vec::new();
        }
        let contracts: Vec<_> = self.contracts.iter().copied().filter(may_log).collect();
        contracts
            .chunks(self.addresses_per_request)
            .map(|addresses| self.filter(addresses))
            .collect()
    }

    /// Watches the contracts that `logs` show to be new, and adds the logs that the first filter
    /// left out.
    pub(super) async fn complete(
        &mut self,
        blocks: &RangeInclusive<u64>,
        mut logs: Vec<Log>,
    ) -> Result<Vec<Log>, Error> {
        self.watch_created(&logs);
        for filter in self.contract_filters(|_| true) {
            logs.extend(self.chain.logs(filter, blocks.clone()).await?);
        }
        let attached = self.watch_attached(&logs);
        for filter in self.contract_filters(|contract| attached.contains(contract)) {
            logs.extend(self.chain.logs(filter, blocks.clone()).await?);
        }
        Ok(logs)
    }

    /// Drops the logs of unknown contracts, unless the selection includes them, and adds the NFTs'
    /// transfers, the symbols of exchanges' tokens and missing times. The logs are oldest first,
    /// before and after.
    pub(super) async fn filter_and_add_transfers(
        &mut self,
        mut logs: Vec<Log>,
    ) -> Result<Vec<Log>, Error> {
        let Selection {
            factories,
            others,
            includes_unknown,
            ..
        } = &self.selection;
        let is_followed = |address| {
            factories.contains(&address)
                || others.contains(&address)
                || self.contracts.contains(&address)
        };
        let is_write = |log: &&Log| {
            log.topics.first().is_some_and(|topic| {
                WRITE_TOPICS.contains(topic) || *topic == MetadataState::SIGNATURE_HASH
            })
        };
        for log in logs.iter().filter(is_write) {
            if !is_followed(log.address) && !self.unknown_writers.contains(&log.address) {
                if self.unknown_writers.len() == MAX_UNKNOWN_WRITERS {
                    self.unknown_writers.pop_front();
                }
                self.unknown_writers.push_back(log.address);
            }
        }
        logs.retain(|log| *includes_unknown || is_followed(log.address));
        self.add_symbols(&mut logs).await?;
        if let Some(times) = &mut self.times {
            let own = logs
                .iter_mut()
                .filter(|log| self.selection.others.contains(&log.address));
            times.attach(&self.chain, own.collect()).await?;
        }
        logs.extend(self.transfers(&logs).await?);
        logs.sort_by_key(|log| (log.block_number, log.log_index));
        Ok(logs)
    }

    /// Follows the contracts that the factories make in these logs.
    pub(super) fn watch_created(&mut self, logs: &[Log]) {
        for log in logs
            .iter()
            .filter(|log| self.selection.factories.contains(&log.address))
        {
            self.contracts
                .extend(decode::<NFTCreated>(log).map(|created| created.nft));
            self.contracts
                .extend(decode::<TokenCreated>(log).map(|created| created.token));
        }
    }

    /// Follows the dispensers and exchanges that followed datatokens attach in these logs, and gives
    /// those that are new.
    pub(super) fn watch_attached(&mut self, logs: &[Log]) -> HashSet<Address> {
        let mut new = HashSet::new();
        for log in logs {
            if let Some((key, OfferEvent::Attached { .. })) = OfferEvent::decode(log)
                && self.contracts.contains(&log.address)
                && self.contracts.insert(key.contract)
            {
                new.insert(key.contract);
            }
        }
        new
    }

    async fn add_symbols(&mut self, logs: &mut [Log]) -> Result<(), Error> {
        for log in logs {
            let Some((
                _,
                OfferEvent::Attached {
                    token: Some(token), ..
                },
            )) = OfferEvent::decode(log)
            else {
                continue;
            };
            if !self.symbols.contains_key(&token) {
                if self.symbols.len() == MAX_REMEMBERED_SYMBOLS {
                    self.symbols.clear();
                }
                let symbol = DatatokenContract(token).symbol(&self.chain).await?;
                self.symbols.insert(token, symbol.unwrap_or_default());
            }
            attach_symbol(log, &self.symbols[&token]);
        }
        Ok(())
    }

    /// The transfers of the NFTs in `logs`, apart from mints.
    ///
    /// Every token on the chain logs the same `Transfer` topic, so it cannot be in the main filter.
    /// A new owner is also logged as a new manager, so transfers are requested only around those
    /// logs.
    async fn transfers(&self, logs: &[Log]) -> Result<Vec<Log>, Error> {
        let from_factories = logs
            .iter()
            .filter(|log| self.selection.factories.contains(&log.address));
        let mut newly_created: HashSet<Address> = from_factories
            .filter_map(decode::<NFTCreated>)
            .map(|created| created.nft)
            .collect();
        let adds_manager = |log: &&Log| log.topics.first() == Some(&AddedManager::SIGNATURE_HASH);
        // An NFT's first manager comes with its mint, which is no change of owner.
        let hints: Vec<&Log> = logs
            .iter()
            .filter(adds_manager)
            .filter(|log| !newly_created.remove(&log.address))
            .collect();
        let nfts: Vec<Address> = hints
            .iter()
            .map(|log| log.address)
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect();

        let mut transfers = Vec::new();
        for addresses in nfts.chunks(self.addresses_per_request) {
            let own: Vec<_> = hints
                .iter()
                .filter(|log| addresses.contains(&log.address))
                .collect();
            let (Some(first), Some(last)) = (own.first(), own.last()) else {
                continue;
            };
            // The `AddedManager` logs are requested again, to show that the answering node has
            // those blocks.
            let filter = Filter {
                addresses: addresses.to_vec(),
                topics: vec![vec![Transfer::SIGNATURE_HASH, AddedManager::SIGNATURE_HASH]],
            };
            let found = self
                .chain
                .logs(filter, first.block_number..=last.block_number)
                .await?;
            if !found.contains(last) {
                return Err(Error::Moved);
            }
            let changes_owner = |log: &Log| {
                decode::<Transfer>(log).is_some_and(|transfer| !transfer.from.is_zero())
            };
            transfers.extend(found.into_iter().filter(changes_owner));
        }
        Ok(transfers)
    }
}
