//! The Elasticsearch queries that Ocean's clients send, parsed into a tree that a store can answer.
//! No I/O.
//!
//! This crate is a part of ddokit's server, and has no stable interface of its own.
//!
//! Whatever is outside the supported subset is refused with its place in the request.
//!
//! ```
//! use ddokit_query::Search;
//!
//! let request = serde_json::json!({"query": {"match": {"metadata.name": "rain"}}, "size": 5});
//! let search = Search::parse(&request)?;
//! assert_eq!(search.size, 5);
//! let refusal = Search::parse(&serde_json::json!({"query": {"fuzzy": {}}})).unwrap_err();
//! assert_eq!(refusal.to_string(), "query.fuzzy: this clause is not supported");
//! # Ok::<(), ddokit_query::Error>(())
//! ```

mod clause;
mod evaluate;
mod field;
mod information;
mod orders;
mod parse;
mod search;
mod words;

pub use clause::{Clause, Comparison};
pub use field::{Field, Scalar, TextField, V4};
pub use information::information_terms;
pub use orders::OrderSearch;
pub use parse::Error;
#[doc(hidden)]
pub use search::MAX_WINDOW;
pub use search::{Aggregation, BucketOrder, Search, SortKey};
pub use words::{MAX_SLOP, Pattern, index_words};
