//! The rules of `did:ockam`, as a pure function from a DID's state and a claim to its next state.
//! No I/O.
//!
//! ```
//! use ddokit_ockam::{Id, KeyType, Record, SecretKey};
//!
//! let key = SecretKey::generate(KeyType::Ed25519);
//! let mut record = Record::new(Id::of(&key, &["us", "east"])?);
//! let document = record.with_key(&serde_json::json!({}), &key);
//! let now = jiff::Timestamp::now();
//!
//! record.apply(record.sign(document, &key, "my-registry", now)?, now)?;
//! assert_eq!(record.claims().len(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod document;
mod edit;
mod error;
mod id;
mod key;
mod record;
mod rsa_key;
mod w3c;

pub use error::Error;
pub use id::Id;
pub use key::{KeyType, SecretKey};
pub use record::Record;
