//! Taking a chain's lock, and running the tasks that index it.

use std::{sync::Arc, time::Duration};

use ddokit_chain::{Chain, Factory};
use ddokit_store::Store;
use tokio::{
    sync::{Mutex, watch},
    time::sleep,
};

use crate::{
    Contracts, Error, Purgatory, Rules,
    ask::Asker,
    follow::Source,
    heartbeat::heartbeat,
    lock::{LOCK_POLL, while_locked},
    refold::refold,
    retry::Queue,
    scope::Scope,
    writer::Writer,
};

/// Damage does not pass by itself, so there is no hurry to try again.
const DAMAGE_PAUSE: Duration = Duration::from_secs(10);

/// Indexes the assets of one chain's contracts. Of the processes that share a store, one does so at
/// a time.
pub struct Indexer {
    store: Store,
    contracts: Contracts,
    rules: Rules,
    purgatory: watch::Receiver<Arc<Purgatory>>,
    poll: Option<Duration>,
}

impl Indexer {
    /// Indexes into `store`.
    pub fn new(
        store: Store,
        contracts: Contracts,
        rules: Rules,
        purgatory: watch::Receiver<Arc<Purgatory>>,
    ) -> Self {
        Self {
            store,
            contracts,
            rules,
            purgatory,
            poll: None,
        }
    }

    /// How often the node is asked for its head: by default every 2 seconds, or 5 times a second on
    /// this machine.
    pub fn poll_every(self, poll: Option<Duration>) -> Self {
        Self { poll, ..self }
    }

    /// Runs until it is dropped, which is safe at any point. After an error it logs the cause and
    /// starts again.
    pub async fn run(self) {
        let Some(chain) = self.contracts.chain() else {
            return;
        };
        let mut last_error = None;
        loop {
            let error = self.index_if_unlocked(chain).await.err();
            let is_damaged = matches!(
                error,
                Some(Error::Store(ddokit_store::Error::Damaged { .. }))
            );
            let error = error.map(|error| error.to_string());
            if let Some(error) = error.as_ref().filter(|_| error != last_error) {
                tracing::warn!(
                    chain = chain.id(),
                    "indexing has stopped, and will start again: {error}"
                );
            }
            last_error = error;
            sleep(if is_damaged { DAMAGE_PAUSE } else { LOCK_POLL }).await;
        }
    }

    /// Returns at once if another process has the chain's lock, and otherwise only with an error.
    async fn index_if_unlocked(&self, chain: &Chain) -> Result<(), Error> {
        let Some(lock) = self.store.lock_chain(chain.id()).await? else {
            return Ok(());
        };
        let indexing = async {
            let Err(error) = self.index(chain).await;
            // If the store is what failed, this fails too, and only the log has the cause.
            drop(self.report_failure(chain.id(), &error).await);
            Err(error)
        };
        while_locked(lock, indexing).await
    }

    async fn index(&self, chain: &Chain) -> Result<!, Error> {
        let factories: Vec<_> = self
            .contracts
            .factories
            .iter()
            .map(Factory::address)
            .collect();
        let earlier: Vec<_> = self
            .contracts
            .earlier()
            .map(|(address, _)| address)
            .collect();
        let scope = Scope::new(&factories, &earlier, &self.rules);
        let source = Source {
            store: &self.store,
            chain,
            contracts: &self.contracts,
            scope,
        };
        let cursor = source.cursor().await?;
        tracing::info!(chain = chain.id(), block = cursor.next_block, "indexing");

        let writer = Writer::new(
            self.store.clone(),
            cursor,
            &source.scope,
            self.rules.clone(),
            self.purgatory.clone(),
        )
        .await?;
        let writer = Mutex::new(writer);
        let queue = Queue {
            store: &self.store,
            writer: &writer,
            asker: Asker::new(
                &self.store,
                &self.rules.opener,
                &self.contracts.registries,
                chain.id(),
            ),
            chain_id: chain.id(),
        };
        let poll = self.poll.unwrap_or(chain.usual_poll_interval());
        // In this order, because flagging reads the rows that a refold replaces.
        let deriving = async {
            refold(&writer).await?;
            self.watch_purgatory(&writer).await
        };
        tokio::select! {
            stopped = deriving => stopped,
            stopped = source.follow(&writer, poll) => stopped,
            Err(error) = queue.run() => Err(error.into()),
        }
    }

    async fn watch_purgatory(&self, writer: &Mutex<Writer>) -> Result<!, Error> {
        let mut lists = self.purgatory.clone();
        loop {
            lists.mark_unchanged();
            writer.lock().await.apply_purgatory().await?;
            if lists.changed().await.is_err() {
                return std::future::pending().await;
            }
        }
    }

    /// Puts the error that stopped indexing into the chain's health report.
    async fn report_failure(
        &self,
        chain_id: u64,
        error: &Error,
    ) -> Result<(), ddokit_store::Error> {
        let trouble = match error {
            Error::Store(ddokit_store::Error::Overtaken) => return Ok(()),
            // The database's own words are for the operator.
            Error::Store(ddokit_store::Error::Database(_)) => {
                "the database failed; the server's log has the cause".to_owned()
            }
            error => error.to_string(),
        };
        let mut cursor = match self.store.cursor(chain_id).await? {
            Some(cursor) => cursor,
            None => self.store.reset_chain(chain_id, "", 0).await?,
        };
        heartbeat(&self.store, &mut cursor, trouble).await
    }
}
