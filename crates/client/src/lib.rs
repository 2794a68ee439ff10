//! Publish, resolve and verify `did:op` assets, on ddokit's contracts and on Ocean's.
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
mod opener;
mod provider;
mod publisher;
mod registrar;
mod resolver;
mod v3;

pub use cache::Cache;
pub use compute::Job;
pub use consumer::{Consumer, Order, Progress, Request};
pub use ddokit_chain::{Chain, Factory, Fees, Registry, Role, Sender, V3Metadata, Wallet};
pub use ddokit_ddo::{Asset, AssetState, Ddo, Draft, earlier::Document};
pub use ddokit_did::{Did, ErrorKind, HistoryEntry, Resolution, Verdict, Version};
pub use ddokit_fetch::Hosts;
pub use error::Error;
pub use opener::Opener;
pub use provider::signing;
pub use publisher::{Encoding, Published, Publisher};
pub use registrar::{DidSource, HOSTED_PATH, Registered, Registrar};
pub use resolver::{Resolver, RoleHolder};
pub use v3::V3Publisher;

/// Where ddokit keeps a user's data: `$DDOKIT_HOME`, or else `ddokit` in the system's data directory.
fn home() -> Option<std::path::PathBuf> {
    std::env::var_os("DDOKIT_HOME").map(Into::into).or_else(|| Some(dirs::data_local_dir()?.join("ddokit")))
}
