//! Following one chain, for as long as this process has the turn.

use std::{convert::Infallible, sync::Arc, time::Duration};

use ddokit_chain::{Chain, Factory};
use ddokit_store::{Lock, Store, cache::Cursor};
use tokio::{
    sync::{Mutex, watch},
    time::sleep,
};

use crate::{
    Error, Purgatory, Rules,
    reorg::{Fork, Watch},
    retry::Queue,
    writer::Writer,
};

const LOCAL_POLL: Duration = Duration::from_millis(200);
const REMOTE_POLL: Duration = Duration::from_secs(2);
const TURN_POLL: Duration = Duration::from_millis(500);
const RENEWAL: Duration = Duration::from_secs(3);
const REPORT_SECONDS: i64 = 10;

/// Indexes the assets of one chain's factories. Of the processes that share a store, one does so at a time.
pub struct Indexer {
    store: Store,
    factories: Vec<Factory>,
    rules: Rules,
    purgatory: watch::Receiver<Arc<Purgatory>>,
    poll: Option<Duration>,
}

impl Indexer {
    /// All the factories must be on one chain.
    pub fn new(
        store: Store,
        factories: Vec<Factory>,
        rules: Rules,
        purgatory: watch::Receiver<Arc<Purgatory>>,
    ) -> Self {
        Self { store, factories, rules, purgatory, poll: None }
    }

    /// How often the node is asked for its head: by default every 2 seconds, or 5 times a second on this machine.
    pub fn poll_every(self, poll: Option<Duration>) -> Self {
        Self { poll, ..self }
    }

    /// Runs until it is dropped, which is safe at any point. Errors are logged, reported in the store, and outlasted.
    pub async fn run(self) {
        let Some(chain) = self.factories.first().map(Factory::chain) else { return };
        let mut complaint = String::new();
        loop {
            let outcome = match self.store.lock_chain(chain.id()).await {
                Ok(Some(lock)) => self.lead(chain, lock).await.map(drop),
                other => other.map(drop).map_err(Error::Store),
            };
            let trouble = outcome.err().map(|error| error.to_string()).unwrap_or_default();
            if !trouble.is_empty() && trouble != complaint {
                tracing::warn!(chain = chain.id(), "indexing has stopped, and will start again: {trouble}");
            }
            complaint = trouble;
            sleep(TURN_POLL).await;
        }
    }

    async fn lead(&self, chain: &Chain, mut lock: Lock) -> Result<Infallible, Error> {
        let renewing = async {
            loop {
                sleep(RENEWAL).await;
                lock.renew().await?;
            }
        };
        tokio::select! {
            lost = renewing => lost,
            stopped = self.work(chain) => stopped,
        }
    }

    async fn work(&self, chain: &Chain) -> Result<Infallible, Error> {
        let known_start = self.factories.iter().map(Factory::start_block).min().filter(|start| *start > 0);
        let fits = |cursor: &Cursor| {
            cursor.chain_id == chain.id()
                && cursor.scope == self.scope()
                && known_start.is_none_or(|start| start >= cursor.start_block)
        };
        let cursor = match self.store.cursors().await?.into_iter().find(fits) {
            Some(cursor) => cursor,
            None => self.start_afresh(chain).await?,
        };
        tracing::info!(chain = chain.id(), block = cursor.next_block, "indexing");

        let (store, factories) = (self.store.clone(), self.factories.iter().map(Factory::address).collect());
        let writer = Mutex::new(Writer {
            store,
            cursor,
            factories,
            rules: self.rules.clone(),
            purgatory: self.purgatory.clone(),
        });
        let queue = Queue { store: &self.store, writer: &writer, opener: &self.rules.opener, chain_id: chain.id() };
        tokio::select! {
            stopped = self.follow(chain, &writer) => stopped,
            stopped = queue.run() => Ok(stopped?),
            stopped = self.flag(&writer) => stopped,
        }
    }

    async fn follow(&self, chain: &Chain, writer: &Mutex<Writer>) -> Result<Infallible, Error> {
        let poll = self.poll.unwrap_or(if chain.is_local() { LOCAL_POLL } else { REMOTE_POLL });
        let (mut watch, mut failures) = (Watch::default(), 0);
        loop {
            let trouble = match self.round(chain, writer, &mut watch).await {
                Err(error @ Error::Store(_)) => return Err(error),
                Ok(()) => String::new(),
                Err(error) => error.to_string(),
            };
            failures = if trouble.is_empty() { 0 } else { failures + 1 };
            self.report(&mut writer.lock().await.cursor, trouble).await?;
            sleep(poll * (1 + failures / 4).min(10)).await;
        }
    }

    /// Catches up with the node's head.
    async fn round(&self, chain: &Chain, writer: &Mutex<Writer>, watch: &mut Watch) -> Result<(), Error> {
        let head = chain.head().await?;
        let fork = watch.fork(&self.store, chain, head).await?;
        let from = {
            let mut writer = writer.lock().await;
            match fork {
                Fork::None => {}
                Fork::At(block) => {
                    tracing::info!(chain = chain.id(), block, "rolling back after a reorg");
                    writer.rewind(block).await?;
                }
                Fork::Everything => writer.cursor = self.start_afresh(chain).await?,
            }
            if std::mem::replace(&mut writer.cursor.head, head.number) != head.number {
                self.store.report(&writer.cursor).await?;
            }
            writer.cursor.next_block
        };

        let mut follower = chain.follow(from, head);
        let mut batch = follower.next().await?;
        while let Some((end, logs)) = batch {
            // The node works on the next batch while this one is folded and written.
            let (next, written) = tokio::join!(follower.next(), async {
                let mut writer = writer.lock().await;
                writer.advance(end, logs).await?;
                self.report(&mut writer.cursor, String::new()).await
            });
            batch = written.and(next.map_err(Error::Chain))?;
        }
        Ok(())
    }

    async fn flag(&self, writer: &Mutex<Writer>) -> Result<Infallible, Error> {
        let mut lists = self.purgatory.clone();
        loop {
            lists.mark_unchanged();
            writer.lock().await.reflag().await?;
            if lists.changed().await.is_err() {
                return std::future::pending().await;
            }
        }
    }

    /// Writes only when there is news, or often enough to show that an indexer is alive.
    async fn report(&self, cursor: &mut Cursor, trouble: String) -> Result<(), Error> {
        let now = jiff::Timestamp::now().as_second();
        if trouble == cursor.trouble && now - cursor.checked_at < REPORT_SECONDS {
            return Ok(());
        }
        if !trouble.is_empty() {
            tracing::warn!(chain = cursor.chain_id, block = cursor.next_block, "{trouble}");
        }
        (cursor.trouble, cursor.checked_at) = (trouble, now);
        Ok(self.store.report(cursor).await?)
    }

    async fn start_afresh(&self, chain: &Chain) -> Result<Cursor, Error> {
        let (head, mut start) = (chain.head().await?.number, u64::MAX);
        for factory in &self.factories {
            start = start.min(factory.first_block(head).await?);
        }
        if start == 0 && !chain.is_local() {
            tracing::warn!(
                chain = chain.id(),
                "the node cannot tell when the factory was deployed; --start-block would save scanning from block 0"
            );
        }
        Ok(self.store.reset_chain(chain.id(), &self.scope(), start).await?)
    }

    /// All that verdicts depend on and that only a fresh start can change.
    fn scope(&self) -> String {
        let factories = self.factories.iter().map(Factory::address).collect();
        let lists =
            [("factories", &factories), ("publishers", &self.rules.publishers), ("validators", &self.rules.validators)];
        let sorted = |addresses: &Vec<_>| {
            addresses.iter().map(|address| format!("{address:#x}")).collect::<std::collections::BTreeSet<_>>()
        };
        lists.map(|(name, addresses)| format!("{name}={}", Vec::from_iter(sorted(addresses)).join(","))).join(" ")
    }
}
