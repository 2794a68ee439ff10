//! Whether the database is fit to serve from.

use std::time::Duration;

use crate::{
    Error, Store,
    db::{Dialect, sql},
};

const PROBE_INTERVAL: Duration = Duration::from_secs(4);
/// On a nearly full disk small writes succeed while others fail, so one success proves little.
const FAILURE_COUNTS_FOR: Duration = Duration::from_secs(10);

#[doc(hidden)]
impl Store {
    /// False if one of this process's writes has failed in the last 10 seconds.
    pub fn takes_writes(&self) -> bool {
        let failed_at = self.db.last_failed_write();
        failed_at.is_none_or(|time| time.elapsed() > FAILURE_COUNTS_FOR)
    }

    /// Writes a little now and then, so that [`takes_writes`](Self::takes_writes) holds for an idle
    /// server too.
    pub async fn keep_probing(self) -> ! {
        let mut has_failed = false;
        loop {
            tokio::time::sleep(PROBE_INTERVAL).await;
            let outcome = self
                .save_list("probe", fastrand::u64(..).to_be_bytes().into())
                .await;
            if let Some(error) = outcome.as_ref().err().filter(|_| !has_failed) {
                tracing::error!("{error}");
            }
            has_failed = outcome.is_err();
        }
    }

    /// Fails for a database that cannot hold every text.
    pub async fn check_encoding(&self) -> Result<(), Error> {
        if self.db.dialect() == Dialect::Sqlite {
            return Ok(());
        }
        let select = sql!("SELECT current_setting('server_encoding') AS encoding");
        let encoding: String = self.db.query("", select).await?.single("encoding")?;
        // SQL_ASCII stores any bytes as they come.
        if matches!(encoding.as_str(), "UTF8" | "SQL_ASCII") {
            return Ok(());
        }
        Err(Error::Database(format!(
            "its encoding is {encoding}, which cannot hold every document; create one with \
             ENCODING 'UTF8' (UTF-8), and move any data there with `ddokit export` and `import`"
        )))
    }
}
