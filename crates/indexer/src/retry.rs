//! When providers and hosts are asked for documents. The queue is in the store, and each has a task
//! of its own, so that a slow one holds up neither the others nor the following of the chain.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use ddokit_store::{
    Error, Store,
    cache::{Event, Status, Verdict},
};
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;

use crate::{
    ask::{Asker, Outcome},
    fold::Answer,
    judge, now_ms,
    writer::Writer,
};

const MAX_PROVIDERS_AT_ONCE: usize = 32;
const DOCUMENTS_PER_COMMIT: u64 = 16;
const BYTES_PER_COMMIT: usize = 256 << 10;
/// After this long a provider's task starts no further request, and makes way for another's.
const TURN: Duration = Duration::from_secs(2);
/// A provider that waits for a turn ends one that has lasted this long, or twice as long for each
/// time that it has failed itself. So providers that hang keep a new one waiting for a second.
const GRACE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(200);
const FIRST_BACKOFF_MS: i64 = 250;
const MAX_AWAITING_BACKOFF_MS: i64 = 10 * 60 * 1000;
const MAX_JUDGED_BACKOFF_MS: i64 = 24 * 60 * 60 * 1000;

pub(crate) struct Queue<'a> {
    pub(crate) store: &'a Store,
    pub(crate) writer: &'a Mutex<Writer>,
    pub(crate) asker: Asker<'a>,
    pub(crate) chain_id: u64,
}

/// A provider's task.
struct Turn {
    start: Instant,
    end: CancellationToken,
}

impl Queue<'_> {
    pub(crate) async fn run(&self) -> Result<!, Error> {
        // A restart often follows a repair, so nothing waits out its backoff.
        self.store.retry_now(self.chain_id, None).await?;
        let mut running = FuturesUnordered::new();
        let mut turns = HashMap::<String, Turn>::new();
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
                        turns.remove(&provider);
                    }
                }
            };
            for (provider, attempts) in due {
                if turns.contains_key(&provider) || !make_room(&turns, attempts) {
                    continue;
                }
                let end = CancellationToken::new();
                turns.insert(
                    provider.clone(),
                    Turn {
                        start: Instant::now(),
                        end: end.clone(),
                    },
                );
                running
                    .push(async move { self.take_turn(&provider, &end).await.map(|()| provider) });
            }
        }
    }

    /// Asks a provider for its due documents. They go one by one, as each nonce must be above the
    /// last.
    async fn take_turn(&self, provider: &str, end: &CancellationToken) -> Result<(), Error> {
        let start = Instant::now();
        let is_over = || start.elapsed() > TURN || end.is_cancelled();
        loop {
            let mut answers = Vec::new();
            let mut bytes = 0;
            let mut has_decrypted = false;
            let mut has_recovered = false;
            for event in self
                .store
                .due(self.chain_id, provider, now_ms(), DOCUMENTS_PER_COMMIT)
                .await?
            {
                let had_failed = event
                    .verdict
                    .as_ref()
                    .is_some_and(|before| before.attempts > 0);
                let Some(answer) = self.ask(event, end).await? else {
                    continue;
                };
                has_decrypted |= !answer.verdict.is_queued();
                has_recovered |= !answer.verdict.is_queued() && had_failed;
                bytes += answer
                    .plaintext
                    .as_ref()
                    .map_or(0, |kept| kept.document.len());
                answers.push(answer);
                if is_over() || bytes > BYTES_PER_COMMIT {
                    break;
                }
            }
            if has_recovered {
                self.store.retry_now(self.chain_id, Some(provider)).await?;
            }
            if !answers.is_empty() {
                self.writer.lock().await.save_answers(answers).await?;
            }
            if !has_decrypted || is_over() {
                return Ok(());
            }
        }
    }

    /// `None` if a reorg has just removed the event.
    async fn ask(&self, event: Event, end: &CancellationToken) -> Result<Option<Answer>, Error> {
        let event = self.store.with_log(event).await?;
        let Some(before) = event.verdict.clone().filter(|_| !event.log.is_empty()) else {
            return Ok(None);
        };
        let (hash, outcome) = self.asker.ask(&event, end).await?;
        let answer = |verdict, plaintext| {
            Some(Answer {
                event: event.id(),
                hash,
                verdict,
                plaintext,
            })
        };
        let verdict = match outcome {
            Outcome::Opened(verdict, plaintext) => return Ok(answer(verdict, plaintext)),
            Outcome::Stale(verdict) => verdict,
            // This is retried too, because the provider may have had the wrong key for a while.
            Outcome::Unverified(reason) => judge::verdict(&Err(reason), None),
            Outcome::Unavailable(_) if before.status == Status::Rejected => before.clone(),
            Outcome::Unavailable(reason) => Verdict::new(Status::Awaiting, reason),
        };
        let verdict = Verdict {
            provider: before.provider,
            attempts: before.attempts + 1,
            retry_at: now_ms() + backoff_ms(verdict.status, before.attempts),
            ..verdict
        };
        Ok(answer(verdict, None))
    }
}

/// Whether a provider that has failed this often may start, if need be by ending the oldest turn.
fn make_room(turns: &HashMap<String, Turn>, attempts: u64) -> bool {
    let live = || turns.values().filter(|turn| !turn.end.is_cancelled());
    if live().count() < MAX_PROVIDERS_AT_ONCE {
        // Ended turns may still wait for the writer, with their documents.
        return turns.len() < 2 * MAX_PROVIDERS_AT_ONCE;
    }
    let grace = GRACE * (1 << attempts.min(8));
    let oldest = live().min_by_key(|turn| turn.start);
    let ended = oldest
        .filter(|turn| turn.start.elapsed() > grace && turns.len() < 2 * MAX_PROVIDERS_AT_ONCE);
    ended.inspect(|turn| turn.end.cancel()).is_some()
}

/// Doubles with each attempt, up to a limit.
fn backoff_ms(status: Status, earlier_attempts: u64) -> i64 {
    let max = if status == Status::Awaiting {
        MAX_AWAITING_BACKOFF_MS
    } else {
        MAX_JUDGED_BACKOFF_MS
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
