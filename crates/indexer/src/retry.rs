//! Asking providers to decrypt, off the scan's path: a lane for each provider, over a queue in the store.

use std::{collections::HashSet, convert::Infallible, time::Duration};

use ddokit_chain::NftEvent;
use ddokit_client::{Error as ClientError, Opener};
use ddokit_store::{
    Error, Store,
    cache::{Event, Status, Verdict},
};
use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use tokio::sync::Mutex;

use crate::{history, judge, now_ms, writer::Writer};

const MAX_LANES: usize = 32;
const AT_ONCE: u64 = 16;
const POLL: Duration = Duration::from_millis(200);
const FIRST_BACKOFF_MS: i64 = 250;
const LONGEST_BACKOFF_MS: i64 = 10 * 60 * 1000;

pub(crate) struct Queue<'a> {
    pub(crate) store: &'a Store,
    pub(crate) writer: &'a Mutex<Writer>,
    pub(crate) opener: &'a Opener,
    pub(crate) chain_id: u64,
}

impl Queue<'_> {
    pub(crate) async fn run(&self) -> Result<Infallible, Error> {
        // Whoever restarts an indexer has often just mended something.
        self.store.hasten(self.chain_id, None).await?;
        let (mut lanes, mut busy) = (FuturesUnordered::new(), HashSet::new());
        loop {
            // The lanes go on while the store is asked, since one of them may hold the writer.
            let mut due = std::pin::pin!(async {
                tokio::time::sleep(POLL).await;
                self.store.due_providers(self.chain_id, now_ms()).await
            });
            let due = loop {
                tokio::select! {
                    due = &mut due => break due?,
                    Some(done) = lanes.next() => busy.remove(&(done as Result<String, Error>)?),
                };
            };
            for provider in due {
                if busy.len() < MAX_LANES && busy.insert(provider.clone()) {
                    lanes.push(async move { self.lane(&provider).await.map(|()| provider) });
                }
            }
        }
    }

    /// Works through a provider's documents for as long as it answers.
    async fn lane(&self, provider: &str) -> Result<(), Error> {
        loop {
            let due = self.store.due(self.chain_id, provider, now_ms(), AT_ONCE).await?;
            let verdicts = join_all(due.iter().map(|event| self.ask(event))).await;
            let opened = verdicts.iter().any(|verdict| verdict.status != Status::Awaiting);
            let recovered =
                opened && due.iter().filter_map(|event| event.verdict.as_ref()).any(|verdict| verdict.attempts > 0);
            if recovered {
                self.store.hasten(self.chain_id, Some(provider)).await?;
            }
            if !due.is_empty() {
                self.writer.lock().await.answer(due.into_iter().zip(verdicts).collect()).await?;
            }
            if !opened {
                return Ok(());
            }
        }
    }

    async fn ask(&self, event: &Event) -> Verdict {
        let before = event.verdict.clone().unwrap_or_else(|| Verdict::new(Status::Awaiting, ""));
        let Some((nft, NftEvent::Write(write))) =
            history::decode(event).and_then(|log| Some((log.address, NftEvent::decode(&log)?)))
        else {
            return Verdict::new(Status::Rejected, "its log cannot be read");
        };
        let outcome = match self.opener.open(self.chain_id, nft, event.tx, &write).await {
            Ok(ddo) => Ok(ddo),
            Err(ClientError::Unverified { reason, .. }) => Err(reason),
            Err(error) => {
                let backoff = (FIRST_BACKOFF_MS << before.attempts.min(16)).min(LONGEST_BACKOFF_MS);
                return Verdict {
                    reason: error.to_string(),
                    attempts: before.attempts + 1,
                    retry_at: now_ms() + backoff,
                    ..before
                };
            }
        };
        // The provider is kept, so that a rejection can be queued again.
        Verdict { provider: before.provider, ..judge::verdict(outcome, true).0 }
    }
}
