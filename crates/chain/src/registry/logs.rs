//! The events of both registries, and the registration that they make.

use alloy_primitives::{Address, B256};
use alloy_sol_types::{SolEvent, sol};
use jiff::Timestamp;

use crate::{Chain, Error, Log, Position, chain::timestamp, events::decode};

sol! {
    event DIDAttributeRegistered(
        bytes32 indexed did,
        address indexed owner,
        bytes32 indexed checksum,
        string value,
        uint256 number
    );
    event DIDWritten(bytes32 indexed did, address writer, uint256 time, uint256 previousBlock);
    event DIDDelegateChanged(bytes32 indexed did, address indexed delegate, bool allowed);
    event DIDOwnershipTransferred(bytes32 did, address from, address to);
}

mod keeper {
    alloy_sol_types::sol! {
        event DIDAttributeRegistered(
            bytes32 indexed did,
            address indexed owner,
            bytes32 indexed checksum,
            string value,
            address writer,
            uint256 number
        );
    }
}

pub(crate) const KEEPER_TOPIC: B256 = keeper::DIDAttributeRegistered::SIGNATURE_HASH;
/// The logs of a registration. In each of them, the next topic is the DID.
pub(crate) const TOPICS: [B256; 3] = [
    DIDAttributeRegistered::SIGNATURE_HASH,
    DIDWritten::SIGNATURE_HASH,
    KEEPER_TOPIC,
];

/// One `DIDAttributeRegistered`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Registration {
    /// The DID's owner at the time.
    pub owner: Address,
    /// Who wrote it.
    pub by: Address,
    /// The document's integrity checksum.
    pub checksum: B256,
    /// Where the document is. The writer chose it, so it is untrusted.
    pub value: String,
    /// Its block.
    pub block: u64,
    /// Its transaction.
    pub tx: B256,
    /// That block's time.
    pub time: Timestamp,
    #[doc(hidden)]
    pub position: Position,
    pub(super) contract_block: u64,
}

impl Registration {
    /// Decodes a registration. Our registry logs the writer and the time in the `next` log.
    /// keeper-contracts' logs no time, so there it costs a request.
    pub(crate) async fn decode(
        chain: &Chain,
        log: &Log,
        next: Option<&Log>,
    ) -> Result<Option<Self>, Error> {
        let Some(mut registration) = Self::read(log, Timestamp::UNIX_EPOCH) else {
            return Ok(None);
        };
        let next = next.filter(|next| next.address == log.address);
        match next.and_then(decode::<DIDWritten>) {
            Some(written) => {
                registration.by = written.writer;
                registration.time = timestamp(written.time);
            }
            None => registration.time = chain.time_of(log.block_number).await?,
        }
        Ok(Some(registration))
    }

    /// What one log says. Our registry's does not name the writer, so the owner stands in.
    pub(crate) fn read(log: &Log, time: Timestamp) -> Option<Self> {
        let ours =
            decode::<DIDAttributeRegistered>(log).map(|event| keeper::DIDAttributeRegistered {
                did: event.did,
                owner: event.owner,
                checksum: event.checksum,
                value: event.value,
                writer: event.owner,
                number: event.number,
            });
        let event = ours.or_else(|| decode(log))?;
        Some(Self {
            owner: event.owner,
            by: event.writer,
            checksum: event.checksum,
            value: event.value,
            block: log.block_number,
            tx: log.transaction_hash,
            time,
            position: (log.block_number, log.log_index),
            contract_block: event.number.saturating_to(),
        })
    }
}
