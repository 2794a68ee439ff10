//! A log as the store keeps it: its address, the number of its topics, the topics, and its data.

use alloy_primitives::{Address, B256};
use ddokit_chain::{AssetEvent, Log};
use ddokit_store::{Error, cache::Event};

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
    let decoded = read(event).and_then(|log| Some((log.address, AssetEvent::decode(&log)?)));
    decoded.ok_or_else(|| damaged("an asset's log"))
}

pub(crate) fn damaged(expected: &'static str) -> Error {
    Error::damaged("events", "log", expected)
}

fn read(event: &Event) -> Option<Log> {
    let (address, rest) = event.log.split_first_chunk::<20>()?;
    let (count, rest) = rest.split_first()?;
    let (topics, data) = rest.split_at_checked(usize::from(*count) * 32)?;
    Some(Log {
        address: address.into(),
        topics: topics.chunks(32).map(B256::from_slice).collect(),
        data: data.to_vec().into(),
        block_number: event.block,
        block_hash: B256::ZERO,
        transaction_hash: event.tx,
        log_index: event.log_index,
    })
}
