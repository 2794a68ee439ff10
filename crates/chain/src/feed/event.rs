//! What the stream yields.

use std::fmt;

use alloy_primitives::{Address, B256};
use ddokit_ddo::AssetState;
use ddokit_did::Did;
use jiff::Timestamp;

use crate::{Registration, V3Write, Write};

/// One item of the stream.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notification {
    /// The next event, in the order of the chain.
    Event(Box<Event>),
    /// The chain was reorganised. The events that came from this block or a later one no longer
    /// count, and the stream goes on from this block of the new chain.
    Reorg {
        /// The first block that may have changed.
        from_block: u64,
    },
}

/// Something that a contract logged about a DID.
///
/// The log is known to come from a contract that was asked for, or from one of its NFTs. A document
/// in it has been neither opened nor verified: resolve the DID for that.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// Which event it is.
    pub kind: EventKind,
    /// The DID that it is about.
    pub did: Did,
    /// Who owned the NFT or the registered DID at that moment. In Ocean v3 it is the datatoken's
    /// minter.
    pub owner: Address,
    /// Who wrote it. That is the factory for an asset that was published in one transaction.
    pub by: Address,
    /// The NFT, the registry or the v3 Metadata contract.
    pub contract: Address,
    /// Its block.
    pub block: u64,
    /// That block's hash.
    pub block_hash: B256,
    /// That block's time.
    pub time: Timestamp,
    /// Its transaction.
    pub tx: B256,
    /// Its position among the block's logs.
    pub log_index: u64,
    /// What it says.
    pub data: EventData,
}

/// The events, by their names in the contracts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EventKind {
    /// An OEP-7 DID was registered or updated.
    DidAttributeRegistered,
    /// An asset got its first document.
    MetadataCreated,
    /// An asset got a later document.
    MetadataUpdated,
    /// An asset got a new state, and no new document.
    MetadataState,
}

/// The content of an event.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventData {
    /// An OEP-7 document's checksum and location.
    Registration(Registration),
    /// A v4 document.
    Write(Write),
    /// A v4 asset's state.
    State(AssetState),
    /// A v3 document.
    V3Write(V3Write),
}

impl EventKind {
    pub(super) fn of_write(is_first: bool) -> Self {
        if is_first {
            Self::MetadataCreated
        } else {
            Self::MetadataUpdated
        }
    }
}

/// The name in the contracts, such as `DIDAttributeRegistered`.
impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::DidAttributeRegistered => "DIDAttributeRegistered",
            Self::MetadataCreated => "MetadataCreated",
            Self::MetadataUpdated => "MetadataUpdated",
            Self::MetadataState => "MetadataState",
        })
    }
}
