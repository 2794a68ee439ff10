//! An HTTP client for URLs that are untrusted or that hold secrets.
//!
//! It speaks http and https only, limits time, size and redirects, can refuse private addresses,
//! and puts no part of a URL in an error.
//!
//! ```no_run
//! # async fn example() -> Result<(), ddokit_fetch::Error> {
//! use ddokit_fetch::{Fetcher, Hosts, Request};
//!
//! let request = Request::get("https://example.com/ddo.json")?;
//! let reply = Fetcher::new(Hosts::Public).send(request).await?;
//! println!("{} bytes", reply.body.len());
//! # Ok(()) }
//! ```

mod error;
mod fetcher;
mod guard;
mod redirect;
mod request;

// These two are in this crate's signatures.
pub use bytes::Bytes;
pub use url::Url;

pub use error::Error;
pub use fetcher::{Fetcher, Reply, Response};
pub use guard::{Hosts, is_loopback};
pub use request::{Request, parse_url, printable};
