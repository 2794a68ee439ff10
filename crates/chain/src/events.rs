//! A data NFT's logs, decoded.

use alloy_primitives::{Address, B256, Bytes};
use alloy_sol_types::{SolEvent, sol};
use ddokit_ddo::{AssetState, envelope::Flags};
use jiff::Timestamp;

use crate::{Log, chain::timestamp};

sol! {
    event MetadataCreated(
        address indexed by,
        uint8 state,
        string url,
        bytes flags,
        bytes data,
        bytes32 hash,
        uint256 time,
        uint256 number
    );
    event MetadataUpdated(
        address indexed by,
        uint8 state,
        string url,
        bytes flags,
        bytes data,
        bytes32 hash,
        uint256 time,
        uint256 number
    );
    event MetadataState(address indexed by, uint8 state, uint256 time, uint256 number);
    event MetadataValidated(address indexed validator, bytes32 hash, uint8 v, bytes32 r, bytes32 s);
    event TokenURIUpdate(
        address indexed by,
        string uri,
        uint256 tokenId,
        uint256 time,
        uint256 number
    );
    event OrderStarted(
        address indexed consumer,
        address payer,
        uint256 amount,
        uint256 serviceIndex,
        uint256 time,
        address indexed market,
        uint256 number
    );
    event OrderReused(bytes32 order, address caller, uint256 time, uint256 number);
    event PreviousChange(uint256 number);
    event Transfer(address indexed from, address indexed to, uint256 indexed tokenId);

    event AddedManager(address indexed user, address indexed signer, uint256 time, uint256 number);
    event AddedToMetadataList(
        address indexed user,
        address indexed signer,
        uint256 time,
        uint256 number
    );
    event AddedToCreateERC20List(
        address indexed user,
        address indexed signer,
        uint256 time,
        uint256 number
    );
    event AddedMinter(address indexed user, address indexed signer, uint256 time, uint256 number);
    event AddedPaymentManager(
        address indexed user,
        address indexed signer,
        uint256 time,
        uint256 number
    );
    event NewPaymentCollector(
        address indexed signer,
        address indexed user,
        uint256 time,
        uint256 number
    );

    event NFTCreated(
        address nft,
        address indexed template,
        string name,
        address indexed owner,
        string symbol,
        string uri,
        bool transferable,
        address indexed creator
    );
    event TokenCreated(
        address indexed token,
        address indexed template,
        string name,
        string symbol,
        uint256 cap,
        address nft
    );
}

/// The two events as the v4.1.0 text declares them. No deployed template logs these.
mod specified {
    alloy_sol_types::sol! {
        event MetadataCreated(
            address indexed by,
            uint8 state,
            string url,
            bytes flags,
            bytes data,
            bytes hash,
            uint256 time,
            uint256 number
        );
        event MetadataUpdated(
            address indexed by,
            uint8 state,
            string url,
            bytes flags,
            bytes data,
            bytes hash,
            uint256 time,
            uint256 number
        );
    }
}

pub(crate) const WRITE_TOPICS: [B256; 4] = [
    MetadataCreated::SIGNATURE_HASH,
    MetadataUpdated::SIGNATURE_HASH,
    specified::MetadataCreated::SIGNATURE_HASH,
    specified::MetadataUpdated::SIGNATURE_HASH,
];

/// Anything that a cache follows.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are the event's own")]
pub enum AssetEvent {
    /// From a factory: a new NFT.
    Created {
        nft: Address,
        owner: Address,
        creator: Address,
        name: String,
        symbol: String,
        token_uri: String,
    },
    /// From a factory: a new datatoken of an NFT.
    Datatoken {
        token: Address,
        nft: Address,
        name: String,
        symbol: String,
    },
    /// From an NFT: a document or a state.
    Changed(NftEvent),
    /// From an NFT: a validator's proof, which the NFT has checked.
    Validated { validator: Address, hash: B256 },
    /// From an NFT: its new token URI.
    TokenUri(String),
    /// From an NFT: its new owner.
    Transfer(Address),
    /// From an NFT: a new manager. Each new owner is logged as one, which is how the time of the
    /// mint is known.
    Appointed(Timestamp),
    /// From a datatoken: an order.
    Ordered,
}

impl AssetEvent {
    /// Decodes a log, whichever contract it came from: the caller must check that.
    pub fn decode(log: &Log) -> Option<Self> {
        let created = |e: NFTCreated| Self::Created {
            nft: e.nft,
            owner: e.owner,
            creator: e.creator,
            name: e.name,
            symbol: e.symbol,
            token_uri: e.uri,
        };
        (NftEvent::decode(log).map(Self::Changed))
            .or_else(|| decode(log).map(created))
            .or_else(|| {
                decode::<TokenCreated>(log).map(|e| Self::Datatoken {
                    token: e.token,
                    nft: e.nft,
                    name: e.name,
                    symbol: e.symbol,
                })
            })
            .or_else(|| {
                decode::<MetadataValidated>(log).map(|e| Self::Validated {
                    validator: e.validator,
                    hash: e.hash,
                })
            })
            .or_else(|| decode::<TokenURIUpdate>(log).map(|e| Self::TokenUri(e.uri)))
            .or_else(|| decode::<Transfer>(log).map(|e| Self::Transfer(e.to)))
            .or_else(|| decode::<AddedManager>(log).map(|e| Self::Appointed(timestamp(e.time))))
            .or_else(|| decode::<OrderStarted>(log).map(|_| Self::Ordered))
    }
}

/// Something that happened to an asset's document or state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NftEvent {
    /// A version of the document.
    Write(Write),
    /// A new state, without a new document.
    State {
        /// Who set it.
        by: Address,
        /// The state.
        state: AssetState,
        /// When.
        time: Timestamp,
    },
}

/// A version of a document as it is on chain: not yet decrypted, decompressed or verified.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Write {
    /// Whether the NFT logged it as its first.
    pub first: bool,
    /// Who wrote it.
    pub by: Address,
    /// The state that it set.
    pub state: AssetState,
    /// The URL of the provider that should decrypt it. The writer chose it, so it is untrusted.
    pub decryptor_url: String,
    /// What was done to `data`.
    pub flags: Flags,
    /// The document, compressed and encrypted as `flags` say.
    pub data: Bytes,
    /// The hash that the document should have. Zero if the event's value is not a 32-byte hash.
    pub hash: B256,
    /// When.
    pub time: Timestamp,
    /// `block.number` as the contract saw it, which on Arbitrum is another chain's.
    pub(crate) contract_block: u64,
}

pub(crate) fn decode<E: SolEvent>(log: &Log) -> Option<E> {
    if log.topics.first() != Some(&E::SIGNATURE_HASH) {
        return None;
    }
    E::decode_raw_log(log.topics.iter().copied(), &log.data).ok()
}

/// Reads a hash from its 32 bytes or from its hex text, since the specification does not say which
/// the event holds. Gives zero for anything else.
fn parse_hash(bytes: &[u8]) -> B256 {
    B256::try_from(bytes)
        .ok()
        .or_else(|| str::from_utf8(bytes).ok()?.parse().ok())
        .unwrap_or_default()
}

impl NftEvent {
    /// Decodes a log, whichever contract it came from: the caller must know that it is a factory's
    /// NFT.
    pub fn decode(log: &Log) -> Option<Self> {
        macro_rules! write_from {
            ($event:ty, $first:literal) => {
                decode::<$event>(log).map(|e| Write {
                    first: $first,
                    by: e.by,
                    state: AssetState(e.state),
                    decryptor_url: e.url,
                    flags: Flags::from_bytes(&e.flags),
                    data: e.data,
                    hash: parse_hash(e.hash.as_ref()),
                    time: timestamp(e.time),
                    contract_block: e.number.saturating_to(),
                })
            };
        }
        write_from!(MetadataCreated, true)
            .or_else(|| write_from!(MetadataUpdated, false))
            .or_else(|| write_from!(specified::MetadataCreated, true))
            .or_else(|| write_from!(specified::MetadataUpdated, false))
            .map(Self::Write)
            .or_else(|| {
                decode::<MetadataState>(log).map(|e| Self::State {
                    by: e.by,
                    state: AssetState(e.state),
                    time: timestamp(e.time),
                })
            })
    }

    /// The state that the event leaves the asset in.
    pub fn state(&self) -> AssetState {
        match self {
            Self::Write(Write { state, .. }) | Self::State { state, .. } => *state,
        }
    }

    /// When it happened.
    #[doc(hidden)]
    pub fn time(&self) -> Timestamp {
        match self {
            Self::Write(write) => write.time,
            Self::State { time, .. } => *time,
        }
    }
}
