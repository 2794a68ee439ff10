//! ddokit's and Ocean's contracts over JSON-RPC: calls, logs and transactions.
//!
//! This is the only crate that names ethers; its public signatures use `alloy-primitives` types.
//!
//! ```no_run
//! # async fn example() -> Result<(), ddokit_chain::Error> {
//! use ddokit_chain::{Chain, Factory, Fees, Sender, Wallet};
//!
//! let chain = Chain::connect("http://127.0.0.1:8545").await?;
//! let sender = Sender::new(&chain, Wallet::anvil(0), Fees::default());
//! let factory = Factory::deploy(&sender).await?;
//! println!("{}", factory.address());
//! # Ok(()) }
//! ```

// abigen asks `cargo metadata` what its crates are called. Where that fails, as in a patched or
// vendored build, it writes `::ethers::core` and `::ethers::contract`.
#[allow(unused_extern_crates)]
extern crate self as ethers;
#[allow(unused_imports)]
use {ethers_contract as contract, ethers_core as core};

mod appointments;
mod bindings;
mod chain;
mod chain_binding;
mod connection;
mod datatoken;
mod deploy;
mod deployments;
mod depth;
mod earlier;
mod error;
mod events;
mod factory;
pub mod feed;
mod first_block;
mod follow;
mod keystore;
mod nft;
mod offer;
mod own_block;
mod ownership;
mod purchase;
mod registry;
mod revert;
mod role;
mod rpc;
mod scan;
mod send;
mod signer;
mod state;
mod task;
mod v3;
mod wallet;

/// The traits that an [`AnySigner`] is made from.
pub use {alloy_network::TxSigner, alloy_signer};

pub use chain::{Block, Chain, Log, Receipt};
pub use connection::Connection;
pub use datatoken::{DatatokenContract, Fee, Quote};
pub use depth::Depth;
pub use error::Error;
pub use events::{AssetEvent, NftEvent, Write};
pub use factory::{Change, Factory, Flavor, NftRecord};
pub use nft::{Metadata, NftContract};
pub use offer::{Obstacle, Offer, Payment, Sale};
pub use purchase::{OrderProblem, Purchase};
pub use registry::{DidRecord, Registration, Registry};
pub use role::Role;
pub use scan::ScanProgress;
pub use send::{Call, Fees, Sender};
pub use signer::{AnySigner, Key};
pub use v3::{V3Metadata, V3Write};
pub use wallet::{Wallet, recover_signer};
// For ddokit's own crates.
#[doc(hidden)]
pub use {
    appointments::{Appointment, Right},
    chain_binding::bound_chain,
    ddokit_ddo::{DATATOKEN_DECIMALS, format_tokens, parse_tokens},
    deploy::Attempts,
    earlier::EarlierEvent,
    follow::{BatchReader, BatchSize, Checkpoint, Follower, Fork},
    nft::TEMPLATE,
    offer::{OfferEvent, OfferKey, OrderLog},
    ownership::{Ownership, Position, Transfer},
    purchase::MAX_CONFIRMATIONS,
    revert::{NEEDS_DATATOKEN_ROLE, NEEDS_METADATA_ROLE, NOT_OWNER_OR_DELEGATE},
    scan::{Batch, Excerpt, Filter, Order, Scan},
};
