//! From logs to the events that pass a filter.

use alloy_primitives::Address;
use ddokit_ddo::{AssetId, earlier::v3_did};
use ddokit_did::Did;
use jiff::Timestamp;

use super::{Event, EventData, EventKind, owners::Owners, sources::Sources};
use crate::{
    Chain, Error, Log, NftEvent, Registration, V3Write,
    events::{NFTCreated, Transfer, decode},
};

/// The DIDs, owners and kinds that are wanted. An empty list allows any.
#[derive(Clone, Debug, Default)]
pub(super) struct Filter {
    pub(super) dids: Vec<Did>,
    pub(super) owners: Vec<Address>,
    pub(super) kinds: Vec<EventKind>,
}

pub(super) struct Decoder {
    pub(super) chain: Chain,
    pub(super) sources: Sources,
    pub(super) filter: Filter,
    pub(super) owners: Owners,
}

impl Decoder {
    /// Decodes the wanted events among `logs`, and records each creation and transfer in `owners`.
    ///
    /// `logs` must be oldest first, and continue from the last call without a gap. Logs before
    /// `first_block` only update the owners. After an error the owners may include a part of
    /// `logs`, so the caller must roll them back.
    pub(super) async fn events(
        &mut self,
        logs: &[Log],
        first_block: u64,
    ) -> Result<Vec<Event>, Error> {
        let mut events = Vec::new();
        for (index, log) in logs.iter().enumerate() {
            self.record_ownership(log);
            if log.block_number < first_block {
                continue;
            }
            let event = if self
                .sources
                .registries
                .iter()
                .any(|registry| registry.address() == log.address)
            {
                self.registration(log, logs.get(index + 1)).await?
            } else if self
                .sources
                .v3
                .iter()
                .any(|metadata| metadata.address() == log.address)
            {
                self.v3_write(log).await?
            } else {
                self.nft_change(log).await?
            };
            let is_wanted = |event: &Event| {
                allows(&self.filter.kinds, &event.kind) && allows(&self.filter.owners, &event.owner)
            };
            events.extend(event.filter(is_wanted));
        }
        Ok(events)
    }

    fn record_ownership(&mut self, log: &Log) {
        if self
            .sources
            .factories
            .iter()
            .any(|factory| factory.address() == log.address)
        {
            if let Some(created) = decode::<NFTCreated>(log) {
                self.owners
                    .record_creation(created.nft, log.block_number, created.owner);
            }
        } else if let Some(transfer) = decode::<Transfer>(log) {
            self.owners
                .record_transfer(log.address, log.block_number, transfer.to);
        }
    }

    async fn registration(&self, log: &Log, next: Option<&Log>) -> Result<Option<Event>, Error> {
        let did = log.topics.get(1).map(|id| AssetId(*id).did());
        let Some(did) = did.filter(|did| allows(&self.filter.dids, did)) else {
            return Ok(None);
        };
        let Some(entry) = Registration::decode(&self.chain, log, next).await? else {
            return Ok(None);
        };
        let header = Header {
            kind: EventKind::DidAttributeRegistered,
            did,
            owner: entry.owner,
            by: entry.by,
            time: entry.time,
        };
        Ok(Some(header.event(log, EventData::Registration(entry))))
    }

    async fn v3_write(&self, log: &Log) -> Result<Option<Event>, Error> {
        let did = log
            .topics
            .get(1)
            .map(|token| v3_did(Address::from_word(*token)));
        let Some(did) = did.filter(|did| allows(&self.filter.dids, did)) else {
            return Ok(None);
        };
        let Some(write) = V3Write::decode(&self.chain, log).await? else {
            return Ok(None);
        };
        let kind = EventKind::of_write(write.created);
        let header = Header {
            kind,
            did,
            owner: write.by,
            by: write.by,
            time: write.time,
        };
        Ok(Some(header.event(log, EventData::V3Write(write))))
    }

    async fn nft_change(&mut self, log: &Log) -> Result<Option<Event>, Error> {
        let (kind, by, time, data) = match NftEvent::decode(log) {
            Some(NftEvent::Write(write)) => (
                EventKind::of_write(write.first),
                write.by,
                write.time,
                EventData::Write(write),
            ),
            Some(NftEvent::State { by, state, time }) => {
                (EventKind::MetadataState, by, time, EventData::State(state))
            }
            None => return Ok(None),
        };
        let did = AssetId::of(log.address, self.chain.id()).did();
        // Filter first, because finding the owner may take requests.
        if !allows(&self.filter.dids, &did) || !allows(&self.filter.kinds, &kind) {
            return Ok(None);
        }
        let owner = self.owners.at(log, &self.sources.factories).await?;
        Ok(owner.map(|owner| {
            Header {
                kind,
                did,
                owner,
                by,
                time,
            }
            .event(log, data)
        }))
    }
}

/// The parts of an event that each contract logs in its own way.
struct Header {
    kind: EventKind,
    did: Did,
    owner: Address,
    by: Address,
    time: Timestamp,
}

impl Header {
    fn event(self, log: &Log, data: EventData) -> Event {
        Event {
            kind: self.kind,
            did: self.did,
            owner: self.owner,
            by: self.by,
            contract: log.address,
            block: log.block_number,
            block_hash: log.block_hash,
            time: self.time,
            tx: log.transaction_hash,
            log_index: log.log_index,
            data,
        }
    }
}

fn allows<T: PartialEq>(allowed: &[T], value: &T) -> bool {
    allowed.is_empty() || allowed.contains(value)
}
