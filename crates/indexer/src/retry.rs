//! Asking providers to decrypt. The queue is in the store, and each provider has a task of its own,
//! so that a slow one holds up neither the others nor the following of the chain.

use std::{
    collections::{HashSet, VecDeque},
    convert::Infallible,
    time::{Duration, Instant},
};

use ddokit_chain::{AssetEvent, NftEvent};
use ddokit_client::{Error as ClientError, Opener};
use ddokit_store::{
    Error, Store,
    cache::{Event, Status, Verdict},
};
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::sync::Mutex;

use crate::{judge, now_ms, stored_log, writer::Writer};

const MAX_PROVIDERS_AT_ONCE: usize = 32;
const DOCUMENTS_PER_COMMIT: u64 = 16;
/// After this long a provider's task starts no further request, and makes way for another's.
const TURN: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(200);
const FIRST_BACKOFF_MS: i64 = 250;
const MAX_AWAITING_BACKOFF_MS: i64 = 10 * 60 * 1000;
const MAX_REJECTED_BACKOFF_MS: i64 = 24 * 60 * 60 * 1000;

pub(crate) struct Queue<'a> {
    pub(crate) store: &'a Store,
    pub(crate) writer: &'a Mutex<Writer>,
    pub(crate) opener: &'a Opener,
    pub(crate) chain_id: u64,
}

impl Queue<'_> {
    pub(crate) async fn run(&self) -> Result<Infallible, Error> {
        // A restart often follows a repair, so nothing waits out its backoff.
        self.store.retry_now(self.chain_id, None).await?;
        let mut running = FuturesUnordered::new();
        let mut waiting = VecDeque::<String>::new();
        let mut running_or_waiting = HashSet::new();
        loop {
            let mut due = std::pin::pin!(async {
                tokio::time::sleep(POLL).await;
                self.store.due_providers(self.chain_id, now_ms()).await
            });
            // The tasks are polled while the store is asked, since one of them may hold the writer.
            let due = loop {
                tokio::select! {
                    due = &mut due => break due?,
                    Some(done) = running.next() => {
                        let provider: String = done?;
                        running_or_waiting.remove(&provider);
                    }
                }
            };
            // A provider that has had its turn waits behind the others.
            waiting.extend(
                due.into_iter()
                    .filter(|provider| running_or_waiting.insert(provider.clone())),
            );
            let free = MAX_PROVIDERS_AT_ONCE - running.len();
            for provider in waiting.drain(..waiting.len().min(free)) {
                running.push(async move { self.take_turn(&provider).await.map(|()| provider) });
            }
        }
    }

    /// Asks a provider for its due documents. They go one by one, as each nonce must be above the
    /// last.
    async fn take_turn(&self, provider: &str) -> Result<(), Error> {
        let end = Instant::now() + TURN;
        loop {
            let mut answers = Vec::new();
            let mut has_decrypted = false;
            let mut has_recovered = false;
            for event in self
                .store
                .due(self.chain_id, provider, now_ms(), DOCUMENTS_PER_COMMIT)
                .await?
            {
                let verdict = self.ask(&event).await?;
                if !verdict.is_queued() {
                    has_decrypted = true;
                    has_recovered |= event
                        .verdict
                        .as_ref()
                        .is_some_and(|before| before.attempts > 0);
                }
                answers.push((event, verdict));
                if Instant::now() > end {
                    break;
                }
            }
            if has_recovered {
                self.store.retry_now(self.chain_id, Some(provider)).await?;
            }
            if !answers.is_empty() {
                self.writer.lock().await.save_answers(answers).await?;
            }
            if !has_decrypted || Instant::now() > end {
                return Ok(());
            }
        }
    }

    async fn ask(&self, event: &Event) -> Result<Verdict, Error> {
        let (nft, AssetEvent::Changed(NftEvent::Write(write))) = stored_log::decode(event)? else {
            return Err(stored_log::damaged("the log of a document"));
        };
        let before = event
            .verdict
            .clone()
            .unwrap_or_else(|| Verdict::new(Status::Awaiting, ""));
        let verdict = match self.opener.open(self.chain_id, nft, event.tx, &write).await {
            Ok(ddo) => return Ok(judge::verdict(&Ok(ddo), true)),
            // This is retried too, because the provider may have had the wrong key for a while.
            Err(ClientError::Unverified { reason, .. }) => judge::verdict(&Err(reason), true),
            Err(_) if before.status == Status::Rejected => before.clone(),
            Err(error) => Verdict::new(Status::Awaiting, error.to_string()),
        };
        let retry_at = now_ms() + backoff_ms(verdict.status, before.attempts);
        Ok(Verdict {
            provider: before.provider,
            attempts: before.attempts + 1,
            retry_at,
            ..verdict
        })
    }
}

/// Doubles with each attempt, up to a limit.
fn backoff_ms(status: Status, earlier_attempts: u64) -> i64 {
    let max = if status == Status::Rejected {
        MAX_REJECTED_BACKOFF_MS
    } else {
        MAX_AWAITING_BACKOFF_MS
    };
    (FIRST_BACKOFF_MS << earlier_attempts.min(20)).min(max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_backoff_doubles_up_to_ten_minutes_or_for_a_rejected_document_a_day() {
        let awaiting = [0, 1, 2, u64::MAX].map(|attempts| backoff_ms(Status::Awaiting, attempts));
        assert_eq!(awaiting, [250, 500, 1000, 600_000]);
        assert_eq!(backoff_ms(Status::Rejected, u64::MAX), 86_400_000);
    }
}
