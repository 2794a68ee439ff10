//! A log as the store keeps it: its address, the number of its topics, the topics, and its data.

use alloy_primitives::{Address, B256};
use ddokit_chain::{AssetEvent, EarlierEvent, Log, NftEvent, OfferEvent, OfferKey, Write};
use ddokit_ddo::earlier::EarlierId;
use ddokit_store::{Error, cache::Event};

const MAX_OFFER_BYTES: usize = 512;

pub(crate) fn encode(log: &Log) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(21 + 32 * log.topics.len() + log.data.len());
    bytes.extend_from_slice(log.address.as_slice());
    bytes.push(log.topics.len() as u8);
    for topic in &log.topics {
        bytes.extend_from_slice(topic.as_slice());
    }
    bytes.extend_from_slice(&log.data);
    bytes
}

/// The contract that logged a stored event, and what it logged. Only logs that decode are stored,
/// so any other is damage.
pub(crate) fn decode(event: &Event) -> Result<(Address, AssetEvent), Error> {
    decode_bytes(&event.log)
}

/// The same for a log of an offer's, or `None` for any other.
pub(crate) fn offer(event: &Event) -> Option<(Address, OfferKey, OfferEvent)> {
    // Most logs are documents, which need not be copied to be told apart.
    let log = read(&event.log[..event.log.len().min(MAX_OFFER_BYTES)])?;
    OfferEvent::decode(&log).map(|(key, event)| (log.address, key, event))
}

/// The same for a log that must be a document's.
pub(crate) fn write(log: &[u8]) -> Result<(Address, Write), Error> {
    match decode_bytes(log)? {
        (nft, AssetEvent::Changed(NftEvent::Write(write))) => Ok((nft, write)),
        _ => Err(damaged("the log of a document")),
    }
}

/// The same for a log of a registry or of v3's Metadata contract.
pub(crate) fn earlier(log: &[u8]) -> Result<(Address, EarlierId, EarlierEvent), Error> {
    let decoded = read(log).and_then(|log| Some((log.address, EarlierEvent::decode(&log)?)));
    let (contract, (id, event)) = decoded.ok_or_else(|| damaged("a DID's log"))?;
    Ok((contract, id, event))
}

fn decode_bytes(log: &[u8]) -> Result<(Address, AssetEvent), Error> {
    let decoded = read(log).and_then(|log| Some((log.address, AssetEvent::decode(&log)?)));
    decoded.ok_or_else(|| damaged("an asset's log"))
}

pub(crate) fn damaged(expected: &'static str) -> Error {
    Error::damaged("events", "log", expected)
}

/// Without its place on the chain, which decoding does not need.
fn read(log: &[u8]) -> Option<Log> {
    let (address, rest) = log.split_first_chunk::<20>()?;
    let (count, rest) = rest.split_first()?;
    let (topics, data) = rest.split_at_checked(usize::from(*count) * 32)?;
    Some(Log {
        address: address.into(),
        topics: topics.chunks(32).map(B256::from_slice).collect(),
        data: data.to_vec().into(),
        block_number: 0,
        block_hash: B256::ZERO,
        transaction_hash: B256::ZERO,
        log_index: 0,
    })
}
