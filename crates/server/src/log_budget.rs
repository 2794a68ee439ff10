//! How many large `did:oyd` and `did:ockam` logs may be in memory at once. Anyone can store one, and
//! then ask for it many times.

use std::sync::{Arc, OnceLock};

use axum::{
    extract::Request,
    http::StatusCode,
    middleware::Next,
    response::{IntoResponse, Response},
};
use ddokit_did::{Append, Logs, Pending, Tip};
use ddokit_store::Store;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

/// As they are stored. A larger log is read alone.
const MAX_BYTES: u64 = 8 << 20;
/// A log of up to this size waits for no other.
const FREE_BYTES: u64 = 64 << 10;

tokio::task_local! {
    /// A request's share. It takes only one, so that no two requests wait for each other.
    static SHARE: Arc<OnceLock<OwnedSemaphorePermit>>;
}

/// The store's logs. Within [`around`], reading a large one waits for its turn.
pub(crate) struct Budgeted {
    store: Store,
    bytes: Arc<Semaphore>,
}

/// Keeps the request's share until its reply is built.
pub(crate) async fn around(request: Request, next: Next) -> Response {
    let share = Arc::new(OnceLock::new());
    let answering = SHARE.scope(share.clone(), next.run(request));
    let (mut reply, response) = oneshot::channel();
    // A log is verified on a thread that goes on when the client hangs up. So then must the share.
    tokio::spawn(async move {
        let mut answering = std::pin::pin!(answering);
        tokio::select! {
            response = &mut answering => drop(reply.send(response)),
            () = reply.closed() => {
                if share.get().is_some() {
                    answering.await;
                }
            }
        }
    });
    let failed = |_| StatusCode::INTERNAL_SERVER_ERROR.into_response();
    response.await.unwrap_or_else(failed)
}

impl Budgeted {
    pub(crate) fn new(store: Store) -> Self {
        Self {
            store,
            bytes: Arc::new(Semaphore::new(MAX_BYTES as usize)),
        }
    }
}

impl Logs for Budgeted {
    fn read<'a>(&'a self, name: &'a str) -> Pending<'a, Option<(String, Vec<Vec<u8>>)>> {
        Box::pin(async move {
            let share = SHARE.try_with(Arc::clone).ok();
            if let Some(share) = share.filter(|share| share.get().is_none())
                && let bytes = self.store.log_bytes(name).await?.min(MAX_BYTES)
                && bytes > FREE_BYTES
                && let Ok(permit) = self.bytes.clone().acquire_many_owned(bytes as u32).await
            {
                drop(share.set(permit));
            }
            self.store.read(name).await
        })
    }

    fn append(&self, append: Append) -> Pending<'_, bool> {
        self.store.append(append)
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
    use std::time::Duration;

    use ddokit_testkit::{Database, Engine};

    use super::*;

    #[tokio::test]
    async fn logs_of_8_mib_in_all_are_read_at_once_and_a_small_one_never_waits() {
        let database = Database::new(Engine::Sqlite);
        let logs = Budgeted::new(Store::open(&database.location).await.unwrap());
        let sizes = [4 << 20, (4 << 20) + 1, 64 << 10, (64 << 10) + 1];
        for bytes in sizes {
            let append = Append::new(bytes.to_string(), 0, vec![vec![0; bytes]]);
            assert!(logs.append(append).await.unwrap());
        }
        let mut shares = Vec::new();
        for (index, waits) in [(0, false), (1, true), (0, false), (2, false), (3, true)] {
            let share = Arc::new(OnceLock::new());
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
}
