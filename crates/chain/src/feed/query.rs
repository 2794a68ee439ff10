//! Which events are wanted, and the stream that delivers them.

use std::{
    ops::{Bound, Range, RangeBounds},
    pin::Pin,
    time::Duration,
};

use alloy_primitives::Address;
use ddokit_ddo::{
    AssetId,
    earlier::{v3_datatoken, v3_did},
};
use ddokit_did::Did;
use futures_util::{Stream, stream};

use super::{EventKind, Notification, decode::Filter, reader::Reader, sources::Sources};
use crate::{Error, Factory, Registry, V3Metadata};

/// A query for events. All its contracts must be on one chain.
///
/// An event must pass every kind of filter that is set. If one kind is set twice, such as two
/// owners, an event may match either.
#[derive(Clone, Debug, Default)]
pub struct Events {
    sources: Sources,
    filter: Filter,
    blocks: Option<Range<u64>>,
    follows: bool,
    poll_interval: Option<Duration>,
}

impl Events {
    /// A query that has no contract yet, and no filter.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the Metadata events of a factory's NFTs.
    pub fn factory(mut self, factory: Factory) -> Self {
        self.sources.factories.push(factory);
        self
    }

    /// Adds a registry's `DIDAttributeRegistered` events.
    pub fn registry(mut self, registry: Registry) -> Self {
        self.sources.registries.push(registry);
        self
    }

    /// Adds the events of Ocean v3's Metadata contract.
    pub fn v3(mut self, metadata: V3Metadata) -> Self {
        self.sources.v3.push(metadata);
        self
    }

    /// Only the events of this `did:op`. It need not exist yet.
    pub fn did(mut self, did: &Did) -> Self {
        self.filter.dids.push(did.clone());
        self
    }

    /// Only the events whose [`owner`](super::Event::owner) is this account.
    pub fn owner(mut self, owner: Address) -> Self {
        self.filter.owners.push(owner);
        self
    }

    /// Only the events of this kind.
    pub fn kind(mut self, kind: EventKind) -> Self {
        self.filter.kinds.push(kind);
        self
    }

    /// Only the events of these blocks, such as `1000..` or `..=2000`. By default, all since the
    /// contracts' start.
    pub fn blocks(self, blocks: impl RangeBounds<u64>) -> Self {
        let start = match blocks.start_bound() {
            Bound::Included(first) => *first,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match blocks.end_bound() {
            Bound::Included(last) => last.saturating_add(1),
            Bound::Excluded(after) => *after,
            Bound::Unbounded => u64::MAX,
        };
        Self {
            blocks: Some(start..end),
            ..self
        }
    }

    /// Goes on with new blocks as they come, up to the end of the range. Without this, the stream
    /// ends at the block that was the newest when it began.
    pub fn follow(self) -> Self {
        Self {
            follows: true,
            ..self
        }
    }

    /// How often to ask for new blocks. By default every 2 seconds, or 5 times a second if the node
    /// is on this machine.
    pub fn poll_every(self, interval: Duration) -> Self {
        Self {
            poll_interval: Some(interval),
            ..self
        }
    }

    /// Checks the query and the contracts, and gives the events, oldest first.
    ///
    /// A failure of the node ends the stream, unless it [follows](Self::follow). Then each failure
    /// is an item, and the stream goes on from the same place, so that no event is lost.
    pub async fn stream(mut self) -> Result<EventStream, Error> {
        for did in &mut self.filter.dids {
            *did = canonical(did).ok_or(Error::EventFilter(
                "only a did:op of 64 or 40 hex digits has events",
            ))?;
        }
        let chain = self.sources.chain()?.clone();
        let poll_interval = self
            .follows
            .then(|| self.poll_interval.unwrap_or(chain.usual_poll_interval()));
        let blocks = self.blocks.unwrap_or(0..u64::MAX);
        let reader = Reader::start(chain, self.sources, self.filter, blocks, poll_interval).await?;
        Ok(Box::pin(stream::unfold(Some(reader), |reader| async {
            let mut reader = reader?;
            let item = reader.next().await.transpose()?;
            let continues = item.is_ok() || reader.follows();
            Some((item, continues.then_some(reader)))
        })))
    }
}

/// What [`Events::stream`] gives.
pub type EventStream = Pin<Box<dyn Stream<Item = Result<Notification, Error>> + Send>>;

/// The DID in the spelling that events use. `None` if it is no `did:op` that can have events.
fn canonical(did: &Did) -> Option<Did> {
    AssetId::try_from(did)
        .ok()
        .map(AssetId::did)
        .or_else(|| v3_datatoken(did).map(v3_did))
}
