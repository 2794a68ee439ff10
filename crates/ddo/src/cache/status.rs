//! What became of each of an asset's documents.

use std::fmt;

use alloy_primitives::{Address, B256};
use ddokit_did::Did;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    AssetState,
    earlier::Generation,
    wire::{self, or_default},
};

/// The verdict on an asset's newest document, or on the one in the transaction that was asked for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct AssetStatus {
    /// That document.
    #[serde(flatten)]
    pub document: VersionStatus,
    /// The asset's DID.
    #[serde(deserialize_with = "wire::did")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub did: Did,
    /// Its NFT.
    #[serde(
        default,
        serialize_with = "wire::optional_checksummed",
        deserialize_with = "or_default"
    )]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub nft: Option<Address>,
    /// Its generation, unless it is v4.
    #[serde(
        default,
        skip_serializing_if = "Option::is_none",
        deserialize_with = "or_default"
    )]
    pub generation: Option<Generation>,
    /// For an earlier generation, its registry or Metadata contract.
    #[serde(
        default,
        skip_serializing_if = "Option::is_none",
        serialize_with = "wire::optional_checksummed",
        deserialize_with = "or_default"
    )]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub contract: Option<Address>,
    /// Its chain.
    pub chain_id: Option<u64>,
    /// `chainId`, as Aquarius spells it.
    #[serde(rename = "chain_id")]
    aquarius_chain_id: Option<u64>,
    /// `txId`, as Aquarius spells it.
    #[serde(rename = "tx_id", default, deserialize_with = "or_default")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    aquarius_tx_id: Option<B256>,
    /// Its state.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<u8>))]
    pub state: Option<AssetState>,
    /// The number of the version that is served, counted from 1.
    pub served_version: Option<usize>,
    /// From ocean-node, which does not number them: the transaction of the version that is served.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub served_tx_id: Option<B256>,
    /// Its newest 200 versions, oldest first. Only ddokit lists them.
    #[serde(default)]
    pub versions: Vec<VersionStatus>,
    /// Its newest 200 transfers and changes of state, oldest first. Only ddokit lists them.
    #[serde(default)]
    pub changes: Vec<Change>,
    /// Other assets that fit what was asked for, such as those of the same transaction.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "openapi", schema(no_recursion))]
    pub others: Vec<AssetStatus>,
}

/// The verdict on one document. An NFT without a document has only the verdict and its reason.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct VersionStatus {
    /// Its number, counted from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<usize>,
    /// The transaction that wrote it.
    #[serde(deserialize_with = "or_default")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub tx_id: Option<B256>,
    /// That transaction's block.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub block: Option<u64>,
    /// That block's time.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub datetime: Option<Timestamp>,
    /// Its publisher.
    #[serde(
        skip_serializing_if = "Option::is_none",
        serialize_with = "wire::optional_checksummed"
    )]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub from: Option<Address>,
    /// Whether it is encrypted on chain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encrypted: Option<bool>,
    /// The hash that was written with it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub hash: Option<B256>,
    /// The verdict.
    pub status: IndexVerdict,
    /// Whether the verdict is `indexed`.
    pub valid: bool,
    /// The reason for any other verdict.
    #[serde(deserialize_with = "or_default")]
    pub error: String,
}

/// What a cache has made of a document.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum IndexVerdict {
    /// It is verified and valid.
    Indexed,
    /// Its provider has not decrypted it yet, or its host has not given it.
    Awaiting,
    /// It failed verification or validation, or an allow list keeps it out.
    Rejected,
    /// It is encrypted, and the asset is deprecated or revoked.
    Withheld,
    /// The NFT has no document.
    Empty,
    /// A verdict that this release does not know.
    #[default]
    #[serde(other)]
    Unknown,
}

/// A transfer of the NFT, or a change of its state.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Change {
    /// Its block.
    pub block: u64,
    /// Its transaction.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub tx_id: B256,
    /// What happened, in a few words.
    pub what: String,
    /// When. A transfer's log does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub datetime: Option<Timestamp>,
}

impl AssetStatus {
    /// A status that says nothing of the asset's state or its other versions.
    #[doc(hidden)]
    pub fn new(
        did: Did,
        nft: Option<Address>,
        chain_id: Option<u64>,
        document: VersionStatus,
    ) -> Self {
        Self {
            aquarius_chain_id: chain_id,
            aquarius_tx_id: document.tx_id,
            document,
            did,
            nft,
            generation: None,
            contract: None,
            chain_id,
            state: None,
            served_version: None,
            served_tx_id: None,
            versions: Vec::new(),
            changes: Vec::new(),
            others: Vec::new(),
        }
    }

    /// Fills in what Aquarius spells differently. It has no verdict but `valid`.
    #[doc(hidden)]
    pub fn normalized(mut self) -> Self {
        let is_from_aquarius =
            self.chain_id.is_none() && self.document.status == IndexVerdict::Unknown;
        if is_from_aquarius {
            self.chain_id = self.aquarius_chain_id;
            self.document.tx_id = self.aquarius_tx_id;
            self.document.status = if self.document.valid {
                IndexVerdict::Indexed
            } else {
                IndexVerdict::Rejected
            };
        }
        self
    }
}

impl VersionStatus {
    /// A verdict with its reason, and nothing about the document.
    #[doc(hidden)]
    pub fn new(status: IndexVerdict, error: String) -> Self {
        Self {
            status,
            valid: status == IndexVerdict::Indexed,
            error,
            ..Self::default()
        }
    }
}

impl Change {
    #[doc(hidden)]
    pub fn new(block: u64, tx_id: B256, what: String) -> Self {
        Self {
            block,
            tx_id,
            what,
            datetime: None,
        }
    }
}

impl fmt::Display for IndexVerdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
