//! How much memory `did:oyd` and `did:ockam` logs may take. Sizes here are those of a log once it
//! is parsed.

use ddokit_did::{Append, ErrorKind, Failure, Logs, Pending, Tip};
use ddokit_store::Store;

use crate::turns::Turns;

/// For all the logs that are read from other repositories at once.
pub(crate) const MAX_REMOTE_BYTES: usize = 32 << 20;
/// For one stored log.
const MAX_LOG_BYTES: u64 = 96 << 20;
/// A record of up to this size is taken past that limit, so that any DID can be revoked.
const SMALL_RECORD_BYTES: u64 = 6 << 10;

/// The store's logs. Reading a large one waits for its turn.
pub(crate) struct Budgeted {
    store: Store,
    turns: Turns,
}

impl Budgeted {
    pub(crate) fn new(store: Store) -> Self {
        Self {
            store,
            turns: Turns::default(),
        }
    }
}

impl Logs for Budgeted {
    fn read<'a>(&'a self, name: &'a str) -> Pending<'a, Option<(String, Vec<Vec<u8>>)>> {
        Box::pin(async move {
            self.turns.wait(self.store.log_size(name).await?).await;
            self.store.read(name).await
        })
    }

    fn append(&self, append: Append) -> Pending<'_, bool> {
        Box::pin(async move {
            let added = append.parsed_size();
            if added > SMALL_RECORD_BYTES
                && self.store.log_size(&append.key).await? + added > MAX_LOG_BYTES
            {
                let message = "this DID's log would take more than 96 MiB of the server's memory; \
                               write a smaller document, or one with fewer values";
                return Err(Failure::new(ErrorKind::BadInput, message));
            }
            self.store.append(append).await
        })
    }

    fn has<'a>(&'a self, name: &'a str) -> Pending<'a, bool> {
        self.store.has(name)
    }

    fn tip<'a>(&'a self, name: &'a str) -> Pending<'a, Option<Tip>> {
        self.store.tip(name)
    }
}

#[cfg(test)]
mod tests {
    use std::{sync::Arc, time::Duration};

    use ddokit_testkit::{Database, Engine};

    use super::*;
    use crate::turns::SHARE;

    #[tokio::test]
    async fn logs_of_8_mib_in_all_are_read_at_once_and_a_small_one_never_waits() {
        let database = Database::new(Engine::Sqlite);
        let logs = Budgeted::new(Store::open(&database.location).await.unwrap());
        let sizes = [4 << 20, (4 << 20) + 1, 128 << 10, (128 << 10) + 1];
        for bytes in sizes {
            let append = Append::new(bytes.to_string(), 0, vec![vec![0; bytes]]);
            assert!(logs.append(append).await.unwrap());
        }
        let mut shares = Vec::new();
        for (index, waits) in [(0, false), (1, true), (0, false), (2, false), (3, true)] {
            let share = Arc::new(tokio::sync::OnceCell::new());
            let name = sizes[index].to_string();
            let reading = SHARE.scope(share.clone(), logs.read(&name));
            let patience = Duration::from_millis(if waits { 200 } else { 20_000 });
            assert_eq!(
                tokio::time::timeout(patience, reading).await.is_err(),
                waits
            );
            shares.push(share);
        }
    }

    #[tokio::test]
    async fn a_log_grows_to_96_mib_parsed_and_then_only_by_small_records() {
        let database = Database::new(Engine::Sqlite);
        let logs = Budgeted::new(Store::open(&database.location).await.unwrap());
        let append = async |after, record: Vec<u8>| {
            let append = Append::new("log".to_owned(), after, vec![record]);
            logs.append(append).await.is_ok()
        };
        // Each comma counts for its own byte and 100 more.
        assert!(append(0, vec![b','; 990_000]).await);
        let room = (96 << 20) - 990_000 * 101;
        assert!(!append(1, vec![b' '; room + 1]).await);
        assert!(append(1, vec![b' '; room]).await);
        assert!(!append(2, vec![b' '; (6 << 10) + 1]).await);
        assert!(append(2, vec![b' '; 6 << 10]).await);
    }
}
