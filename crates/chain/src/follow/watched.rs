//! Which contracts are followed, and how a node is asked for their logs.

use std::{
    collections::{BTreeSet, HashSet},
    ops::RangeInclusive,
};

use alloy_primitives::{Address, B256};
use alloy_sol_types::SolEvent;

use crate::{
    Chain, Error, Filter, Log,
    events::{
        AddedManager, MetadataState, MetadataValidated, NFTCreated, OrderStarted, TokenCreated, TokenURIUpdate,
        Transfer, WRITE_TOPICS, decode,
    },
};

const ADDRESSES_A_REQUEST: usize = 200;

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
pub(super) struct Watched {
    pub(super) chain: Chain,
    selection: Selection,
    /// The NFTs and datatokens of the factories. One that a reorg has undone may stay: only its factory can put code there again.
    contracts: HashSet<Address>,
    /// Whether each filter names its addresses. Some public nodes refuse one that does not.
    must_name: bool,
    addresses_a_request: usize,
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
    [&WRITE_TOPICS[..], &others].concat()
}

impl Watched {
    pub(super) fn new(chain: &Chain, selection: Selection, contracts: Vec<Address>) -> Self {
        Self {
            chain: chain.clone(),
            must_name: selection.factories.is_empty(),
            selection,
            contracts: contracts.into_iter().collect(),
            addresses_a_request: ADDRESSES_A_REQUEST,
        }
    }

    pub(super) fn topics(&self) -> &[B256] {
        &self.selection.topics
    }

    pub(super) fn names_addresses(&self) -> bool {
        self.must_name
    }

    fn filter(&self, addresses: &[Address]) -> Filter {
        Filter { addresses: addresses.to_vec(), topics: vec![self.selection.topics.clone()] }
    }

    /// Whether there is another way to ask, after the node has refused a filter with that many addresses.
    pub(super) fn adapt_to_refusal_of(&mut self, count: usize) -> bool {
        match count {
            0 => !std::mem::replace(&mut self.must_name, true),
            _ if count > self.addresses_a_request => false,
            _ => {
                self.addresses_a_request = (count / 2).max(1);
                count > 1
            }
        }
    }

    /// For every contract's logs if the node allows that, and else for those of the contracts that were given.
    pub(super) fn first_filter(&self) -> Filter {
        let given = [&self.selection.factories[..], &self.selection.others].concat();
        self.filter(if self.must_name { &given } else { &[] })
    }

    /// For the logs that the first filter leaves out, of the admitted contracts that `may_log`.
    pub(super) fn further_filters(&self, may_log: impl Fn(&Address) -> bool) -> Vec<Filter> {
        if !self.must_name {
            return Vec::new();
        }
        let contracts: Vec<_> = self.contracts.iter().copied().filter(may_log).collect();
        contracts.chunks(self.addresses_a_request).map(|addresses| self.filter(addresses)).collect()
    }

    /// Adds what the first filter left out.
    pub(super) async fn complete(
        &mut self,
        blocks: &RangeInclusive<u64>,
        mut logs: Vec<Log>,
    ) -> Result<Vec<Log>, Error> {
        self.admit(&logs);
        for filter in self.further_filters(|_| true) {
            logs.extend(self.chain.logs(filter, blocks.clone()).await?);
        }
        Ok(logs)
    }

    /// Leaves out strangers' logs, and adds the NFTs' transfers. Both lists are oldest first.
    pub(super) async fn own_logs(&self, mut logs: Vec<Log>) -> Result<Vec<Log>, Error> {
        let Selection { factories, others, includes_unknown, .. } = &self.selection;
        let is_followed =
            |address| factories.contains(&address) || others.contains(&address) || self.contracts.contains(&address);
        logs.retain(|log| *includes_unknown || is_followed(log.address));
        logs.extend(self.transfers(&logs).await?);
        logs.sort_by_key(|log| (log.block_number, log.log_index));
        Ok(logs)
    }

    /// Follows the contracts that the factories make in these logs.
    pub(super) fn admit(&mut self, logs: &[Log]) {
        for log in logs.iter().filter(|log| self.selection.factories.contains(&log.address)) {
            self.contracts.extend(decode::<NFTCreated>(log).map(|created| created.nft));
            self.contracts.extend(decode::<TokenCreated>(log).map(|created| created.token));
        }
    }

    /// Every token's transfers share one topic, so they are asked for only where a new manager hints at one.
    async fn transfers(&self, logs: &[Log]) -> Result<Vec<Log>, Error> {
        let from_factories = logs.iter().filter(|log| self.selection.factories.contains(&log.address));
        let mut unminted: HashSet<Address> =
            from_factories.filter_map(decode::<NFTCreated>).map(|created| created.nft).collect();
        let is_appointment = |log: &&Log| log.topics.first() == Some(&AddedManager::SIGNATURE_HASH);
        // An NFT's first manager comes with its mint, which is no change of owner.
        let hints: Vec<&Log> =
            logs.iter().filter(is_appointment).filter(|log| !unminted.remove(&log.address)).collect();
        let nfts: Vec<Address> = hints.iter().map(|log| log.address).collect::<BTreeSet<_>>().into_iter().collect();

        let mut transfers = Vec::new();
        for addresses in nfts.chunks(self.addresses_a_request) {
            let own: Vec<_> = hints.iter().filter(|log| addresses.contains(&log.address)).collect();
            let (Some(first), Some(last)) = (own.first(), own.last()) else { continue };
            // The hints are asked for again, as proof that the node that answers has those blocks.
            let filter = Filter {
                addresses: addresses.to_vec(),
                topics: vec![vec![Transfer::SIGNATURE_HASH, AddedManager::SIGNATURE_HASH]],
            };
            let found = self.chain.logs(filter, first.block_number..=last.block_number).await?;
            if !found.contains(last) {
                return Err(Error::Moved);
            }
            let changes_owner = |log: &Log| decode::<Transfer>(log).is_some_and(|transfer| !transfer.from.is_zero());
            transfers.extend(found.into_iter().filter(changes_owner));
        }
        Ok(transfers)
    }
}
