//! Chain events to verified assets in the store, with a verdict for every document.
//!
//! This crate is a part of ddokit's server, and has no stable interface of its own.
//!
//! The chain is the truth and the store a cache of it. Data flows one way, through pure functions:
//!
//! 1. `route` sorts logs into the events of the assets that they belong to. The store keeps these.
//! 2. `history` folds an asset's events into its NFT, its datatokens and its versions.
//! 3. `judge` verifies each version's document, and picks the one to serve.
//! 4. `listing` makes the reply that is served, and `search_fields` what a query can ask of it.
//!
//! `fold` runs steps 2 to 4, `writer` commits the result, `follow` decides when, and `audit` looks
//! for logs that a node left out. [`report`]
//! answers questions about what is stored.
//!
//! ```no_run
//! # async fn example(store: ddokit_store::Store, factory: ddokit_chain::Factory) {
//! use ddokit_client::{Hosts, Opener};
//! use ddokit_indexer::{Contracts, Indexer, Purgatory, Rules};
//!
//! let (_lists, purgatory) = tokio::sync::watch::channel(Purgatory::default().into());
//! let rules = Rules::new(Opener::new(Hosts::Public));
//! let contracts = Contracts { factories: vec![factory], ..Contracts::default() };
//! Indexer::new(store, contracts, rules, purgatory).run().await;
//! # }
//! ```

mod amend;
mod ask;
mod audit;
mod catch_up;
mod contracts;
mod documents;
#[cfg(test)]
mod fixtures;
mod fold;
mod follow;
mod heartbeat;
mod history;
mod indexer;
mod judge;
mod listing;
mod lock;
mod offers;
mod purgatory;
mod reader;
mod refetch;
mod refold;
mod reindex;
pub mod report;
mod retry;
mod route;
mod route_earlier;
mod scope;
mod search_fields;
mod stored;
mod stored_log;
mod writer;

pub use contracts::Contracts;
pub use documents::read_kept;
pub use indexer::Indexer;
pub use judge::Rules;
pub use purgatory::{Purgatory, PurgatorySources};
pub use refetch::refetch;
pub use refold::refold_unfollowed;
pub use reindex::reindex;

/// Why a round of indexing stopped.
#[derive(Debug, thiserror::Error)]
enum Error {
    #[error(transparent)]
    Chain(#[from] ddokit_chain::Error),
    #[error(transparent)]
    Store(#[from] ddokit_store::Error),
    #[error(
        "the RPC node is at block {head}, behind the {indexed} that are indexed; waiting for it \
         to catch up, or to show another chain"
    )]
    Behind { head: u64, indexed: u64 },
}

fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}
