//! The logs of registries and of v3's Metadata contract, as a cache follows them.

use alloy_primitives::{Address, B256, U256};
use alloy_sol_types::SolEvent;
use ddokit_ddo::{AssetId, earlier::EarlierId};
use jiff::Timestamp;

use crate::{
    Log, Registration, V3Write,
    chain::timestamp,
    events::decode,
    registry::{self, DIDOwnershipTransferred, DIDWritten},
    v3,
};

/// Something that happened to an OEP-7 or v3 DID.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum EarlierEvent {
    /// On ddokit's registry, its writer and time come with the next event.
    Registered(Registration),
    /// Who made the registration before it, and when.
    Written(Address, Timestamp),
    /// A registered DID's new owner.
    Transferred(Address),
    /// A v3 document.
    V3(V3Write),
}

pub(crate) fn topics() -> Vec<B256> {
    let transfer = [DIDOwnershipTransferred::SIGNATURE_HASH];
    [&registry::TOPICS[..], &v3::TOPICS, &transfer].concat()
}

/// Whether a document's log does not say its time, and no other log does.
pub(crate) fn lacks_time(log: &Log) -> bool {
    let is_oceans = |topic: &B256| *topic == registry::KEEPER_TOPIC || v3::TOPICS.contains(topic);
    log.topics.first().is_some_and(is_oceans)
}

/// Appends the block's time to such a log's data, where decoders do not look.
pub(crate) fn attach_time(log: &mut Log, seconds: u64) {
    log.data = [&log.data[..], &seconds.to_be_bytes()].concat().into();
}

fn attached_time(log: &Log) -> Timestamp {
    let bytes = log.data.last_chunk().filter(|_| lacks_time(log));
    timestamp(U256::from(bytes.copied().map_or(0, u64::from_be_bytes)))
}

impl EarlierEvent {
    /// Decodes a log that a [`Follower`](crate::Follower) gave, whichever contract it came from: the
    /// caller must check that.
    pub fn decode(log: &Log) -> Option<(EarlierId, Self)> {
        let registered = |did: B256| EarlierId::Oep7(AssetId(did));
        if let Some(event) = decode::<DIDOwnershipTransferred>(log) {
            return Some((registered(event.did), Self::Transferred(event.to)));
        }
        let subject = *log.topics.get(1)?;
        let time = attached_time(log);
        if let Some(write) = V3Write::read(log, time) {
            return Some((EarlierId::V3(Address::from_word(subject)), Self::V3(write)));
        }
        let written = |event: DIDWritten| Self::Written(event.writer, timestamp(event.time));
        let event = Registration::read(log, time).map(Self::Registered);
        Some((
            registered(subject),
            event.or_else(|| decode(log).map(written))?,
        ))
    }
}
