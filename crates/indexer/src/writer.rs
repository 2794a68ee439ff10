//! The one path by which a chain's cache changes: amend some assets' events, fold them again, and
//! commit.

use std::sync::Arc;

use ddokit_store::{
    Error, Store, Worker,
    cache::{AssetKey, Commit, Cursor, Rewind},
};
use tokio::sync::watch;

use crate::{
    Purgatory, Rules,
    amend::{ASSETS_AT_ONCE, Amender, Amendments},
    fold::{Amendment, Answer, FOLD_VERSION, Fold},
    reader::{Batch, Reader},
    scope::Scope,
    stored::{Remembered, Stored},
};

/// Changes one chain's cache.
///
/// Invariants:
/// - After each commit, every asset is the fold of its stored events, or is marked as outdated, or
///   is held back by a reindex.
/// - Between calls, the store has the events of exactly the blocks before the cursor. A call that is
///   cut short may leave later ones, which the next writer discards. So it is safe to stop anywhere,
///   and a writer is not used again after an error.
pub(crate) struct Writer {
    pub(crate) reader: Reader,
    worker: Worker,
    remembered: Remembered,
    /// Whether some hidden assets' plaintexts may be left to erase once the head is reached.
    owes_erasure: bool,
}

impl Writer {
    /// The caller must hold the chain's lock. If another version of the fold wrote the chain so
    /// far, its assets are marked as outdated.
    pub(crate) async fn new(
        store: Store,
        cursor: Cursor,
        scope: &Scope,
        rules: Rules,
        purgatory: watch::Receiver<Arc<Purgatory>>,
    ) -> Result<Self, Error> {
        store.begin_fold(&cursor, FOLD_VERSION).await?;
        let next_block = cursor.next_block;
        let has_leftovers = !store
            .touched_since(cursor.chain_id, next_block)
            .await?
            .is_empty();
        let mut writer = Self {
            reader: Reader::new(store, cursor, scope, rules, purgatory)?,
            worker: Worker::start("fold")?,
            remembered: Remembered::default(),
            owes_erasure: true,
        };
        if has_leftovers {
            writer.rewind(next_block).await?;
        }
        Ok(writer)
    }

    /// Goes on with the cursor of a chain whose cache was emptied.
    pub(crate) fn start_over(&mut self, cursor: Cursor) {
        self.reader.cursor = cursor;
        self.remembered = Remembered::default();
    }

    /// Commits the batch that starts at the cursor, and moves the cursor past its end.
    pub(crate) async fn advance(&mut self, batch: Batch) -> Result<(), Error> {
        let Batch {
            checkpoints,
            fold,
            logs,
        } = batch;
        let purgatory = fold.purgatory.clone();
        let amendments = self.reader.amendments(&logs).await?;
        drop(logs);
        let mut commit = self.amend(fold, amendments, None).await?;
        let cursor = &self.reader.cursor;
        let next_block = checkpoints.last().map_or(0, |(block, _)| block + 1);
        if (cursor.next_block + 1..=next_block).contains(&cursor.held_until) {
            self.commit(std::mem::take(&mut commit)).await?;
            let Reader { store, cursor, .. } = &self.reader;
            // Otherwise the audit finds out why, and ends the hold.
            if store.unconfirmed_blocks(cursor).await?.is_empty() {
                self.release_held_assets().await?;
            }
        }
        self.commit(Commit {
            checkpoints,
            ..commit
        })
        .await?;
        // The lists may have changed since the batch was prepared.
        if !Arc::ptr_eq(&purgatory, &self.reader.current_purgatory()) {
            self.apply_purgatory().await?;
        }
        Ok(())
    }

    /// Anyone can register an asset's DID before its NFT exists. This judges such registrations
    /// again.
    pub(crate) async fn exclude_registered_nfts(&mut self) -> Result<(), Error> {
        let Reader { store, cursor, .. } = &self.reader;
        let keys = store.registered_nfts(cursor.chain_id).await?;
        if !keys.is_empty() {
            self.amend_and_commit(unchanged(&keys, false)).await?;
        }
        Ok(())
    }

    /// Ends a reindex's hold.
    pub(crate) async fn end_hold(&mut self) -> Result<(), Error> {
        self.release_held_assets().await?;
        self.commit(Commit::default()).await
    }

    /// Replaces the assets that a reindex has held back. The next commit ends the hold.
    async fn release_held_assets(&mut self) -> Result<(), Error> {
        self.commit(Commit {
            removes_orphans: true,
            ..Commit::default()
        })
        .await?;
        let mut after = None;
        loop {
            let Reader { store, cursor, .. } = &self.reader;
            let keys = store
                .assets_after(cursor, after, 10 * ASSETS_AT_ONCE as u64)
                .await?;
            let Some(last) = keys.last() else { break };
            after = Some(*last);
            let mut fold = self.new_fold();
            fold.is_held = false;
            let commit = self.amend(fold, unchanged(&keys, false), None).await?;
            self.commit(commit).await?;
        }
        self.reader.cursor.held_until = 0;
        Ok(())
    }

    /// Adds events from before the cursor that the node had left out. Nothing else is touched.
    pub(crate) async fn insert(&mut self, missing: Amendments) -> Result<(), Error> {
        let mut fold = self.new_fold();
        // Later events of these assets may be missing too.
        fold.is_current = false;
        let commit = self.amend(fold, missing, None).await?;
        self.commit(commit).await
    }

    /// Forgets `block` and all after it, and moves the cursor back to it.
    pub(crate) async fn rewind(&mut self, block: u64) -> Result<(), Error> {
        let Reader { store, cursor, .. } = &self.reader;
        // Assets that were created in those blocks go with them. Older ones are folded without
        // them.
        let mut older = store.touched_since(cursor.chain_id, block).await?;
        older.retain(|key| *key < cursor.key(block, 0));
        self.remembered = Remembered::default();
        let fold = self.reader.new_fold(block);
        let commit = self
            .amend(fold, unchanged(&older, false), Some(block))
            .await?;
        let rewind = Some(Rewind {
            block,
            through: None,
        });
        self.commit(Commit { rewind, ..commit }).await
    }

    /// Saves what providers have answered.
    pub(crate) async fn save_answers(&mut self, answers: Vec<Answer>) -> Result<(), Error> {
        let mut amendments = Amendments::new();
        for answer in answers {
            amendments
                .entry(answer.event.asset)
                .or_default()
                .answers
                .push(answer);
        }
        self.amend_and_commit(amendments).await
    }

    /// Flags and unflags assets as the purgatory lists now say.
    pub(crate) async fn apply_purgatory(&mut self) -> Result<(), Error> {
        let Reader { store, cursor, .. } = &self.reader;
        if cursor.held_until > 0 {
            return Ok(());
        }
        let purgatory = self.reader.current_purgatory();
        let reason = |did: &str, publisher| purgatory.reason(did, publisher).unwrap_or_default();
        let outdated = store.with_outdated_purgatory(cursor, reason).await?;
        for keys in outdated.chunks(ASSETS_AT_ONCE) {
            self.amend_and_commit(unchanged(keys, false)).await?;
        }
        Ok(())
    }

    /// Erases the plaintexts that were left while the chain's present states were not known yet.
    pub(crate) async fn erase_owed(&mut self) -> Result<(), Error> {
        let is_repairing = self.reader.cursor.repair_from.is_some();
        if self.owes_erasure && self.new_fold().is_current && !is_repairing {
            self.reader
                .store
                .erase_hidden_plaintexts(&self.reader.cursor)
                .await?;
            self.owes_erasure = false;
        }
        Ok(())
    }

    /// Folds the newest of the assets that another version of the fold made. `false` if none is
    /// left.
    ///
    /// An asset whose events are damaged is logged and stays as it is, so that it holds up no
    /// other.
    pub(crate) async fn refold_some(&mut self) -> Result<bool, Error> {
        let Reader { store, cursor, .. } = &self.reader;
        let keys = store.outdated_assets(cursor, ASSETS_AT_ONCE as u64).await?;
        // Nothing is added, so a fold that fails leaves nothing half done.
        match self.amend_and_commit(unchanged(&keys, true)).await {
            Err(Error::Damaged { .. }) => self.refold_undamaged(&keys).await?,
            outcome => outcome?,
        }
        let refolded_from = Some(keys.last().copied().unwrap_or(AssetKey::MIN));
        self.commit(Commit {
            refolded_from,
            ..Commit::default()
        })
        .await?;
        Ok(!keys.is_empty())
    }

    async fn refold_undamaged(&mut self, keys: &[AssetKey]) -> Result<(), Error> {
        for key in keys {
            match self.amend_and_commit(unchanged(&[*key], true)).await {
                Err(error @ Error::Damaged { .. }) => {
                    tracing::warn!(
                        "asset {key} cannot be folded again, and stays as it was: {error}"
                    )
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    async fn amend_and_commit(&mut self, amendments: Amendments) -> Result<(), Error> {
        let commit = self.amend(self.new_fold(), amendments, None).await?;
        self.commit(commit).await
    }

    /// Gives the last of the commits, which is not made yet.
    async fn amend(
        &mut self,
        fold: Fold,
        amendments: Amendments,
        rewind_to: Option<u64>,
    ) -> Result<Commit, Error> {
        let mut amender = Amender {
            stored: Stored::new(&self.reader.store),
            cursor: self.reader.cursor.clone(),
            fold,
            remembered: std::mem::take(&mut self.remembered),
            rewind_to,
        };
        let job = move || (amender.amend(amendments), amender);
        let (outcome, amender) = self.worker.run(job).await?;
        self.reader.cursor = amender.cursor;
        outcome?;
        self.remembered = amender.remembered;
        self.owes_erasure |= amender.fold.has_put_off_erasure;
        Ok(amender.fold.commit)
    }

    async fn commit(&mut self, commit: Commit) -> Result<(), Error> {
        self.reader
            .store
            .commit(&mut self.reader.cursor, commit)
            .await
    }

    fn new_fold(&self) -> Fold {
        self.reader.new_fold(self.reader.cursor.next_block)
    }
}

fn unchanged(keys: &[AssetKey], is_outdated: bool) -> Amendments {
    keys.iter()
        .map(|key| {
            (
                *key,
                Amendment {
                    is_outdated,
                    ..Amendment::default()
                },
            )
        })
        .collect()
}
