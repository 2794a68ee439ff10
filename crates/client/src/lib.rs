//! Publish, resolve and verify `did:op` assets, on ddokit's contracts and on Ocean's, and `did:oyd`
//! and `did:ockam`.
//!
//! This example runs against anvil with `cargo run --example publish`:
//!
//! ```no_run
#![doc = include_str!("../examples/publish.rs")]
//! ```

pub mod cache;
mod consumer;
mod currency;
mod disk;
mod error;
#[doc(hidden)]
pub mod file_name;
mod methods;
mod provider;
mod publisher;
mod resolver;

// A program needs no other dependency to name a type in this crate's signatures. The common ones
// are here, and the rest are in the crates below.
pub use alloy_primitives::{Address, B256, Bytes, U256};
pub use cache::Cache;
pub use consumer::{Consumer, Order, Progress, Request};
#[doc(inline)]
pub use ddokit_chain::feed as events;
pub use ddokit_chain::{
    AnySigner, Chain, Connection, Depth, Factory, Fee, Fees, Key, Obstacle, Offer, Payment,
    Registry, Role, Sale, ScanProgress, Sender, V3Metadata, Wallet,
};
pub use ddokit_ddo::{Asset, AssetId, AssetState, Ddo, Draft, Price, earlier::Document};
pub use ddokit_did::{
    Did, DidUrl, ErrorKind, Failure, HistoryEntry, Logs, Method, Pending, Resolution, Verdict,
    Version,
};
pub use ddokit_fetch::Hosts;
pub use error::Error;
pub use futures_util::{Stream, StreamExt};
pub use jiff::Timestamp;
pub use methods::{ockam, oyd};
pub use publisher::{
    DidSource, Encoding, Holding, Published, Publisher, Registered, Registrar, V3Publisher,
};
pub use resolver::{Job, Resolver, RoleHolder, ServiceOffers, parse_did, parse_did_url};
pub use {
    alloy_primitives, ddokit_chain as chain, ddokit_ddo as ddo, ddokit_did as did,
    ddokit_fetch as fetch, jiff, serde_json,
};
// For ddokit's own crates.
#[doc(hidden)]
pub use {
    cache::{Listing, OceanNode},
    consumer::{SALT_HEADER, SIZE_ONLY_TAG},
    currency::Currency,
    disk::{WholeFile, home},
    provider::HOSTED_PATH,
    provider::signing,
    publisher::catalogue,
    resolver::{MemoryBudget, Opener},
};
// For the indexer.
#[doc(hidden)]
pub use resolver::{RegisteredDid, SEALED_V3, open_v3};
