//! About how much room the logs, credentials and nonces take, which anyone may write.

use crate::{
    Error, Store,
    db::{Sql, sql},
};

/// What a new account's nonce counts for, with its index.
pub const NONCE_BYTES: u64 = 256;
/// What a log's record, a credential or a session counts for besides its own bytes, for the names
/// that it is found by.
pub const RECORD_OVERHEAD_BYTES: u64 = 1024;

pub(crate) fn add(bytes: u64) -> Sql {
    sql!("UPDATE anonymous_usage SET bytes = bytes + $1", bytes)
}

#[doc(hidden)]
impl Store {
    /// The bytes that count against the quota.
    pub async fn anonymous_usage(&self) -> Result<u64, Error> {
        let select = sql!("SELECT bytes FROM anonymous_usage");
        self.db
            .lookup("anonymous_usage", select)
            .await?
            .single("bytes")
    }
}
