//! The contracts that a stream reads, and the logs that it needs of them.

use alloy_primitives::B256;
use alloy_sol_types::SolEvent;

use crate::{
    Chain, Error, Factory, Registry, V3Metadata,
    events::{AddedManager, MetadataState, NFTCreated, WRITE_TOPICS},
    follow::Selection,
    registry, v3,
};

/// The contracts whose events are wanted.
#[derive(Clone, Debug, Default)]
pub(super) struct Sources {
    pub(super) factories: Vec<Factory>,
    pub(super) registries: Vec<Registry>,
    pub(super) v3: Vec<V3Metadata>,
}

impl Sources {
    pub(super) fn chain(&self) -> Result<&Chain, Error> {
        let mut chains = (self.factories.iter().map(Factory::chain))
            .chain(self.registries.iter().map(Registry::chain))
            .chain(self.v3.iter().map(V3Metadata::chain));
        let first = chains.next().ok_or(Error::EventFilter(
            "events need a factory, a registry or a v3 contract",
        ))?;
        if chains.any(|other| other.id() != first.id()) {
            return Err(Error::EventFilter(
                "the contracts of one stream of events must be on one chain",
            ));
        }
        Ok(first)
    }

    /// Checks that each address holds its kind of contract. A wrong one would just give no events.
    pub(super) async fn check(&self) -> Result<(), Error> {
        for factory in &self.factories {
            factory.flavor().await?;
        }
        for registry in &self.registries {
            registry.flavor().await?;
        }
        for metadata in &self.v3 {
            metadata.check_deployed().await?;
        }
        Ok(())
    }

    /// The block before which no registry and no v3 contract has logged anything.
    pub(super) fn first_block_of_others(&self) -> Option<u64> {
        self.registries
            .iter()
            .map(Registry::start_block)
            .chain(self.v3.iter().map(V3Metadata::start_block))
            .min()
    }

    /// The block before which no factory has logged anything.
    pub(super) async fn first_block_of_factories(&self, head: u64) -> Result<Option<u64>, Error> {
        let mut blocks = Vec::new();
        for factory in &self.factories {
            blocks.push(factory.first_block(head).await?);
        }
        Ok(blocks.into_iter().min())
    }

    pub(super) fn selection(&self, includes_unknown: bool) -> Selection {
        // A new manager is the follower's hint that an NFT has changed hands.
        let nft_topics = [
            NFTCreated::SIGNATURE_HASH,
            MetadataState::SIGNATURE_HASH,
            AddedManager::SIGNATURE_HASH,
        ];
        let mut topics: Vec<B256> = Vec::new();
        if !self.factories.is_empty() {
            topics.extend(WRITE_TOPICS.iter().chain(&nft_topics));
        }
        if !self.registries.is_empty() {
            topics.extend(registry::TOPICS);
        }
        if !self.v3.is_empty() {
            topics.extend(v3::TOPICS);
        }
        let others = self
            .registries
            .iter()
            .map(Registry::address)
            .chain(self.v3.iter().map(V3Metadata::address));
        let factories = self.factories.iter().map(Factory::address).collect();
        Selection {
            factories,
            others: others.collect(),
            topics,
            includes_unknown,
        }
    }
}
