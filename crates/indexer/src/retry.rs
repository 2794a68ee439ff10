//! Asking providers to decrypt, off the scan's path: a lane for each provider, over a queue in the store.

use std::{
    collections::{HashSet, VecDeque},
    convert::Infallible,
    time::{Duration, Instant},
};

use ddokit_chain::NftEvent;
use ddokit_client::{Error as ClientError, Opener};
use ddokit_store::{
    Error, Store,
    cache::{Event, Status, Verdict},
};
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::sync::Mutex;

use crate::{history, judge, now_ms, writer::Writer};

const MAX_LANES: usize = 32;
const AT_ONCE: u64 = 16;
/// After this long a lane starts no further request.
const TURN: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(200);
const FIRST_BACKOFF_MS: i64 = 250;
const LONGEST_AWAITING_MS: i64 = 10 * 60 * 1000;
const LONGEST_REJECTED_MS: i64 = 24 * 60 * 60 * 1000;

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
        let (mut lanes, mut line, mut listed) = (FuturesUnordered::new(), VecDeque::<String>::new(), HashSet::new());
        loop {
            // The lanes go on while the store is asked, since one of them may hold the writer.
            let mut due = std::pin::pin!(async {
                tokio::time::sleep(POLL).await;
                self.store.due_providers(self.chain_id, now_ms()).await
            });
            let due = loop {
                tokio::select! {
                    due = &mut due => break due?,
                    Some(done) = lanes.next() => listed.remove(&(done as Result<String, Error>)?),
                };
            };
            // One that has had its turn goes to the end of the line.
            line.extend(due.into_iter().filter(|provider| listed.insert(provider.clone())));
            for provider in line.drain(..line.len().min(MAX_LANES - lanes.len())) {
                lanes.push(async move { self.lane(&provider).await.map(|()| provider) });
            }
        }
    }

    /// Works through a provider's documents for one turn. They go one by one, as each nonce must be above the last.
    async fn lane(&self, provider: &str) -> Result<(), Error> {
        let end = Instant::now() + TURN;
        loop {
            let (mut answers, mut opened, mut recovered) = (Vec::new(), false, false);
            for event in self.store.due(self.chain_id, provider, now_ms(), AT_ONCE).await? {
                let verdict = self.ask(&event).await;
                opened |= !verdict.is_queued();
                recovered |= !verdict.is_queued() && event.verdict.as_ref().is_some_and(|before| before.attempts > 0);
                answers.push((event, verdict));
                if Instant::now() > end {
                    break;
                }
            }
            if recovered {
                self.store.hasten(self.chain_id, Some(provider)).await?;
            }
            if !answers.is_empty() {
                self.writer.lock().await.answer(answers).await?;
            }
            if !opened || Instant::now() > end {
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
        let verdict = match self.opener.open(self.chain_id, nft, event.tx, &write).await {
            Ok(ddo) => return judge::verdict(Ok(ddo), true).0,
            // Only the provider's word stands behind this, and it may have had the wrong key for a while.
            Err(ClientError::Unverified { reason, .. }) => judge::verdict(Err(reason), true).0,
            Err(_) if before.status == Status::Rejected => before.clone(),
            Err(error) => Verdict::new(Status::Awaiting, error.to_string()),
        };
        let longest = if verdict.status == Status::Rejected { LONGEST_REJECTED_MS } else { LONGEST_AWAITING_MS };
        let retry_at = now_ms() + (FIRST_BACKOFF_MS << before.attempts.min(20)).min(longest);
        Verdict { provider: before.provider, attempts: before.attempts + 1, retry_at, ..verdict }
    }
}
