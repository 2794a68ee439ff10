//! The contracts of one chain whose assets are indexed.

use alloy_primitives::Address;
use ddokit_chain::{Chain, Error, Factory, Registry, V3Metadata};

/// They must all be on one chain.
#[derive(Clone, Debug, Default)]
pub struct Contracts {
    /// For v4.
    pub factories: Vec<Factory>,
    /// For OEP-7.
    pub registries: Vec<Registry>,
    /// For v3.
    pub v3: Vec<V3Metadata>,
}

impl Contracts {
    pub(crate) fn chain(&self) -> Option<&Chain> {
        let factory = self.factories.first().map(Factory::chain);
        let registry = self.registries.first().map(Registry::chain);
        factory
            .or(registry)
            .or(self.v3.first().map(V3Metadata::chain))
    }

    /// The address and the start block of each registry and v3 contract.
    pub(crate) fn earlier(&self) -> impl Iterator<Item = (Address, u64)> {
        let registries = self
            .registries
            .iter()
            .map(|it| (it.address(), it.start_block()));
        registries.chain(self.v3.iter().map(|it| (it.address(), it.start_block())))
    }

    /// Those of them that the index begins no later than. Ocean's own are there unasked, and are
    /// millions of blocks older than a factory, whose assets would all wait for those.
    pub(crate) fn earlier_starts(&self) -> impl Iterator<Item = (Address, u64)> {
        let chain = self.factories.first().map(Factory::chain);
        let oceans = Self {
            factories: Vec::new(),
            registries: Vec::from_iter(chain.and_then(Registry::ocean)),
            v3: Vec::from_iter(chain.and_then(V3Metadata::ocean)),
        };
        self.earlier()
            .filter(move |contract| oceans.earlier().all(|default| default != *contract))
    }

    /// The block to index from.
    pub(crate) async fn first_block(&self, chain: &Chain) -> Result<u64, Error> {
        let head = chain.head().await?.number;
        let mut blocks = Vec::new();
        for factory in &self.factories {
            blocks.push(factory.first_block(head).await?);
        }
        for (contract, start_block) in self.earlier_starts() {
            let block = match start_block {
                0 => chain.deployment_block(contract, 1, head).await?,
                known => known,
            };
            // A scan from block 0 would hold up the v4 assets, and for good on a node that prunes.
            if block > 0 || chain.is_local() || self.factories.is_empty() {
                blocks.push(block);
            } else {
                tracing::warn!(
                    chain = chain.id(),
                    "the node cannot tell when {contract} was deployed, so its DIDs are indexed \
                     from the factory's first block on; --start-block can go further back"
                );
            }
        }
        let first = blocks.into_iter().min().unwrap_or(0);
        if first > 0 && self.earlier_starts().count() < self.earlier().count() {
            tracing::warn!(
                chain = chain.id(),
                "OEP-7 and v3 assets are indexed from block {first} on; --start-block can go \
                 further back"
            );
        }
        if first == 0 && !chain.is_local() {
            tracing::warn!(
                chain = chain.id(),
                "the node cannot tell when the factory was deployed; --start-block would save \
                 scanning from block 0"
            );
        }
        Ok(first)
    }
}

#[cfg(test)]
mod tests {
    use ddokit_testkit::Anvil;

    use super::*;

    #[tokio::test]
    async fn oceans_v3_contract_moves_the_start_back_only_on_request() {
        let polygon = Anvil::with_id(137, &[]).await;
        let chain = Chain::connect(&polygon.url).await.unwrap();
        let mut contracts = Contracts {
            factories: Vec::from_iter(Factory::ocean(&chain)),
            v3: Vec::from_iter(V3Metadata::ocean(&chain)),
            ..Contracts::default()
        };
        // From Ocean's address files.
        let factory = 28_443_969;
        let v3 = 11_005_222;
        assert_eq!(contracts.first_block(&chain).await.unwrap(), factory);
        let alone = Contracts {
            factories: Vec::new(),
            ..contracts.clone()
        };
        assert_eq!(alone.first_block(&chain).await.unwrap(), v3);
        // As `--start-block` does.
        contracts.factories[0] = contracts.factories[0].clone().with_start_block(v3);
        assert_eq!(contracts.first_block(&chain).await.unwrap(), v3);
    }
}
