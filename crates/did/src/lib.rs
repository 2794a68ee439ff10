//! Decentralized identifiers: what every DID method shares. No I/O.
//!
//! ```
//! let did: ddokit_did::Did = "did:example:123".parse()?;
//! assert_eq!((did.method(), did.method_specific_id()), ("example", "123"));
//! # Ok::<(), ddokit_did::InvalidDid>(())
//! ```

pub mod core;
mod did;
mod failure;
pub mod json;
mod method;
mod resolution;
mod url;
pub mod w3c;

pub use did::{Did, InvalidDid};
pub use failure::{ErrorKind, Failure};
pub use method::{Append, Logs, Method, Pending, Tip};
pub use resolution::{HistoryEntry, Metadata, Resolution, Verdict, Version};
pub use url::DidUrl;
