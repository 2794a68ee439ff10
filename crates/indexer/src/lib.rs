//! Chain events to verified assets in the store, with a verdict for every document.
//!
//! This crate is a part of ddokit's server, and has no stable interface of its own.
//!
//! The chain is the truth and the store a cache of it: raw events are kept, and an asset is a fold over them.
//!
//! ```no_run
//! # async fn example(store: ddokit_store::Store, factory: ddokit_chain::Factory) {
//! use ddokit_client::{Hosts, Opener};
//! use ddokit_indexer::{Indexer, Purgatory, Rules};
//!
//! let (_lists, purgatory) = tokio::sync::watch::channel(Purgatory::default().into());
//! Indexer::new(store, vec![factory], Rules::new(Opener::new(Hosts::Public)), purgatory).run().await;
//! # }
//! ```

mod audit;
mod catch_up;
mod elasticsearch;
mod fold;
mod history;
mod indexer;
mod judge;
mod listing;
mod pulse;
mod purgatory;
mod reorg;
pub mod report;
mod retry;
mod route;
mod writer;

pub use indexer::Indexer;
pub use judge::Rules;
pub use purgatory::{Purgatory, PurgatorySources};

/// Why a round of indexing stopped.
#[derive(Debug, thiserror::Error)]
enum Error {
    #[error(transparent)]
    Chain(#[from] ddokit_chain::Error),
    #[error(transparent)]
    Store(#[from] ddokit_store::Error),
    #[error("the RPC node is at block {head}, behind the {indexed} that are indexed; waiting for it")]
    Behind { head: u64, indexed: u64 },
}

fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}
