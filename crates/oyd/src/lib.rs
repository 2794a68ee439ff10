//! The rules of `did:oyd`, as pure functions over its log. No I/O.
//!
//! ```
//! use ddokit_oyd::{Draft, KeyType, Log, SecretKey};
//!
//! let document_key = SecretKey::generate(KeyType::Ed25519);
//! let revocation_key = SecretKey::generate(KeyType::Ed25519);
//! let payload = serde_json::json!({"hello": "world"});
//! let created = Draft::new(payload, document_key, revocation_key, 1).create()?;
//!
//! let mut log = Log::default();
//! log.admit(created.change)?;
//! assert_eq!(log.verify()?.latest().document["doc"]["hello"], "world");
//! # Ok::<(), ddokit_oyd::Error>(())
//! ```

mod admit;
mod chain;
mod credential;
mod delegate;
mod digest;
mod entry;
mod error;
mod generation;
mod id;
mod key;
mod log;
mod numbers;
mod payload;
mod revoke;
mod steps;
mod tip;
mod w3c;
mod write;

pub use chain::{Chain, Link, MAX_VERSIONS};
pub use delegate::Delegate;
pub use digest::{Digest, Encoding};
pub use entry::{Entry, Role};
pub use error::Error;
pub use generation::Generation;
pub use id::Id;
pub use key::{KeyType, SecretKey};
pub use log::{Log, MAX_LOG_BYTES};
pub use write::{Draft, Written};
#[doc(hidden)]
pub use {credential::Credential, key::VerifyingKey, tip::Tip};
