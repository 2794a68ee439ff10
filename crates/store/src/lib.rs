//! The ddokit server's durable data, in SQLite or PostgreSQL.
//!
//! ```no_run
//! # async fn example() -> Result<(), ddokit_store::Error> {
//! let store = ddokit_store::Store::open("ddokit.db").await?;
//! println!("{}", store.nonce(alloy_primitives::Address::ZERO).await?);
//! # Ok(()) }
//! ```

mod auth_tokens;
// For ddokit's indexer and server.
#[doc(hidden)]
pub mod cache;
mod condition;
mod credentials;
mod db;
mod hosted;
mod logs;
mod migrate;
mod nonce;
mod plaintexts;
mod search;
mod sessions;
mod uploads;
mod usage;
mod worker;

use std::sync::Arc;

#[doc(hidden)]
pub use {
    auth_tokens::AuthToken,
    credentials::CredentialKind,
    db::Lock,
    hosted::Hosted,
    nonce::{InvalidNonce, Nonce},
    plaintexts::Plaintext,
    sessions::Session,
    uploads::{UploadRow, UploadState},
    usage::{NONCE_BYTES, RECORD_OVERHEAD_BYTES},
    worker::Worker,
};

/// Why the database could not be used. No variant holds its URL.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The database failed, or cannot be reached.
    #[error("the database failed: {0}")]
    Database(String),
    /// Another process has written to a chain's cache since this one read its cursor.
    #[error("another process is indexing this chain")]
    Overtaken,
    /// A search would take too much.
    #[error("{0}")]
    Limit(&'static str),
    /// A later release has changed the schema.
    #[error(
        "the database has schema version {found}, and this ddokit knows only up to {known}; \
         upgrade ddokit"
    )]
    TooNew {
        /// The database's version.
        found: i64,
        /// The newest that this release knows.
        known: i64,
    },
    /// A row holds something that ddokit does not write.
    #[error(
        "the database's table {table} is damaged: a row's {column} is not {expected}; {}",
        remedy(table)
    )]
    #[non_exhaustive]
    Damaged {
        /// The row's table.
        table: &'static str,
        /// The column that cannot be read.
        column: String,
        /// What that column should hold.
        expected: &'static str,
    },
}

impl Error {
    /// For a reader that finds a column's content to be wrong.
    #[doc(hidden)]
    pub fn damaged(table: &'static str, column: &str, expected: &'static str) -> Self {
        Self::Damaged {
            table,
            column: column.to_owned(),
            expected,
        }
    }
}

fn remedy(table: &str) -> &'static str {
    if cache::is_rebuilt_by_refold(table) {
        "`ddokit serve --refold` builds it again from the kept events"
    } else if cache::is_rebuilt_by_reindex(table) {
        "`ddokit serve --reindex` builds it again from the chain"
    } else {
        "import a backup into a new database"
    }
}

/// An open database. Clones share their connections.
#[derive(Clone)]
pub struct Store {
    db: db::Db,
    search: Arc<search::SearchIndex>,
}

impl Store {
    /// Opens a `postgres://` URL, or else a SQLite file, which is created if need be, and brings
    /// its schema up to date.
    pub async fn open(location: &str) -> Result<Self, Error> {
        let store = Self::connect(location).await?;
        store.migrate().await?;
        Ok(store)
    }

    /// Brings the schema up to date.
    #[doc(hidden)]
    pub async fn migrate(&self) -> Result<(), Error> {
        migrate::run(&self.db).await
    }

    /// As [`open`](Self::open), but leaves the schema as it is.
    #[doc(hidden)]
    pub async fn connect(location: &str) -> Result<Self, Error> {
        let db = db::Db::open(location.trim()).await?;
        let search = Arc::new(search::SearchIndex::new(db.folder_for_index()));
        Ok(Self { db, search })
    }
}
