//! Following one chain, for as long as this process has the turn.

use std::{convert::Infallible, sync::Arc, time::Duration};

use alloy_primitives::Address;
use ddokit_chain::{Block, Chain, Factory, Follower};
use ddokit_store::{Lock, Store, Worker, cache::Cursor};
use tokio::{
    sync::{Mutex, watch},
    time::sleep,
};

use crate::{
    Error, Purgatory, Rules,
    audit::Audit,
    catch_up::catch_up,
    pulse::report,
    reorg::{Fork, Watch},
    retry::Queue,
    writer::Writer,
};

const LOCAL_POLL: Duration = Duration::from_millis(200);
const REMOTE_POLL: Duration = Duration::from_secs(2);
const TURN_POLL: Duration = Duration::from_millis(500);
const RENEWAL: Duration = Duration::from_secs(3);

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

    /// Runs until it is dropped, which is safe at any point. Errors are logged and outlasted.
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
            stopped = self.work(chain) => {
                if let Err(error) = &stopped {
                    // The store itself may be what failed, and then the log alone has the cause.
                    drop(self.complain(chain.id(), error).await);
                }
                stopped
            }
        }
    }

    async fn complain(&self, chain_id: u64, error: &Error) -> Result<(), ddokit_store::Error> {
        let trouble = match error {
            // The database's own words are for the operator.
            Error::Store(ddokit_store::Error::Database(_)) => {
                "the database failed; the server's log has the cause".to_owned()
            }
            Error::Store(_) => return Ok(()),
            error => error.to_string(),
        };
        let mut cursor = match self.store.cursors().await?.into_iter().find(|cursor| cursor.chain_id == chain_id) {
            Some(cursor) => cursor,
            None => self.store.reset_chain(chain_id, "", 0).await?,
        };
        report(&self.store, &mut cursor, trouble).await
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

        let writer = Mutex::new(Writer {
            store: self.store.clone(),
            cursor,
            factories: self.addresses(),
            rules: self.rules.clone(),
            worker: Worker::start("fold")?,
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
        let mut follower = Follower::new(chain, &self.addresses(), self.store.contracts(chain.id()).await?);
        let (mut watch, mut audit, mut failures) = (Watch::default(), Audit::new(poll), 0);
        loop {
            let round = async {
                let head = self.undo_reorg(chain, writer, &mut watch).await?;
                audit.run(&mut follower, writer, head).await?;
                catch_up(&mut follower, writer, head).await
            };
            let trouble = match round.await {
                Err(error @ Error::Store(_)) => return Err(error),
                Ok(()) => String::new(),
                Err(error) => error.to_string(),
            };
            failures = if trouble.is_empty() { 0 } else { failures + 1 };
            report(&self.store, &mut writer.lock().await.cursor, trouble).await?;
            sleep(poll * (1 + failures / 4).min(10)).await;
        }
    }

    /// Gives the node's head, once all that is indexed is on its chain.
    async fn undo_reorg(&self, chain: &Chain, writer: &Mutex<Writer>, watch: &mut Watch) -> Result<Block, Error> {
        let head = chain.head().await?;
        let fork = watch.fork(&self.store, chain, head).await?;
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
        Ok(head)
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

    fn addresses(&self) -> Vec<Address> {
        self.factories.iter().map(Factory::address).collect()
    }

    /// All that verdicts depend on and that only a fresh start can change.
    fn scope(&self) -> String {
        let factories = self.addresses();
        let lists =
            [("factories", &factories), ("publishers", &self.rules.publishers), ("validators", &self.rules.validators)];
        let sorted = |addresses: &Vec<_>| {
            addresses.iter().map(|address| format!("{address:#x}")).collect::<std::collections::BTreeSet<_>>()
        };
        lists.map(|(name, addresses)| format!("{name}={}", Vec::from_iter(sorted(addresses)).join(","))).join(" ")
    }
}
