//! Publish, resolve and verify `did:op` assets, on ddokit's contracts and on Ocean's, and `did:oyd` and `did:ockam`.
//!
//! This example runs against anvil with `cargo run --example publish`:
//!
//! ```no_run
#![doc = include_str!("../examples/publish.rs")]
//! ```

mod cache;
mod compute;
mod consumer;
mod error;
pub mod ockam;
mod opener;
pub mod oyd;
mod provider;
mod publisher;
mod registrar;
mod remote;
mod resolver;
mod secrets;
mod service;
mod v3;
mod whole_file;

pub use cache::Cache;
pub use compute::Job;
pub use consumer::{Consumer, Order, Progress, Request};
pub use ddokit_chain::{Chain, Connection, Factory, Fees, Registry, Role, ScanProgress, Sender, V3Metadata, Wallet};
pub use ddokit_ddo::{Asset, AssetState, Ddo, Draft, earlier::Document};
pub use ddokit_did::{Did, DidUrl, ErrorKind, Failure, HistoryEntry, Method, Pending, Resolution, Verdict, Version};
pub use ddokit_fetch::Hosts;
pub use error::Error;
pub use publisher::{Encoding, Published, Publisher};
pub use registrar::{DidSource, Registered, Registrar};
pub use resolver::{Resolver, RoleHolder, parse_did, parse_did_url};
pub use v3::V3Publisher;
// For ddokit's own crates.
#[doc(hidden)]
pub use {
    cache::{Listing, OceanNode},
    consumer::SIZE_ONLY_TAG,
    opener::Opener,
    provider::signing,
    registrar::HOSTED_PATH,
    whole_file::WholeFile,
};

/// Where ddokit keeps a user's data: `$DDOKIT_HOME`, or else `ddokit` in the system's data directory.
#[doc(hidden)]
pub fn home() -> Option<std::path::PathBuf> {
    std::env::var_os("DDOKIT_HOME").map(Into::into).or_else(|| Some(dirs::data_local_dir()?.join("ddokit")))
}
