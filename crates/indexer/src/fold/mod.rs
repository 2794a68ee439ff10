//! From an asset's events to the rows that a commit writes. It does no I/O of its own.

use std::{collections::HashMap, sync::Arc};

use alloy_primitives::{Address, B256};
use ddokit_ddo::AssetId;
use ddokit_store::{
    Error, Plaintext,
    cache::{AssetRow, Commit, Event, EventId, Status, Verdict},
};

use crate::{
    Purgatory, Rules,
    documents::{Kept, plaintext},
    history::{History, Source},
    judge::Served,
    listing::listing,
    route::Additions,
};

/// Raise this with any change to what is derived from events: a verdict, a reply, or what a search
/// finds. A store that another version wrote is then folded again from its kept events.
pub(crate) const FOLD_VERSION: u64 = 4;
/// Small logs can make large rows, as compressed documents do. So a commit is cut at this size.
const MAX_COMMIT_BYTES: usize = 16 << 20;

/// What is new about an asset.
#[derive(Default)]
pub(crate) struct Amendment {
    pub(crate) added: Additions,
    pub(crate) answers: Vec<Answer>,
    /// Whether another version of the fold gave the stored verdicts, so that they may be wrong now.
    pub(crate) is_outdated: bool,
}

/// What came of asking a provider for a document.
pub(crate) struct Answer {
    pub(crate) event: EventId,
    /// The document's hash, since a reorg may have put another in its place.
    pub(crate) hash: B256,
    pub(crate) verdict: Verdict,
    pub(crate) plaintext: Option<Plaintext>,
}

/// Folds assets one by one, and collects their rows in a commit.
pub(crate) struct Fold {
    pub(crate) commit: Commit,
    pub(crate) purgatory: Arc<Purgatory>,
    /// Whether the assets' rows are left as they are, as during a reindex.
    pub(crate) is_held: bool,
    /// Whether the chain is indexed to its head. Before that, a state that hides an asset may be
    /// long over, so it erases nothing.
    pub(crate) is_current: bool,
    /// Whether that has kept a plaintext from being erased.
    pub(crate) has_put_off_erasure: bool,
    rules: Rules,
    bytes: usize,
}

/// What is kept, with what the commit is about to add.
struct WithAdditions<'a> {
    kept: &'a dyn Kept,
    events: &'a [Event],
    plaintexts: &'a [Plaintext],
}

impl Fold {
    pub(crate) fn new(rules: &Rules, purgatory: Arc<Purgatory>) -> Self {
        Self {
            commit: Commit::default(),
            purgatory,
            is_held: false,
            is_current: true,
            has_put_off_erasure: false,
            rules: rules.clone(),
            bytes: 0,
        }
    }

    /// Whether its commit should be taken before another asset is added.
    pub(crate) fn is_full(&self) -> bool {
        self.bytes > MAX_COMMIT_BYTES
    }

    pub(crate) fn take_commit(&mut self) -> Commit {
        self.bytes = 0;
        std::mem::take(&mut self.commit)
    }

    /// Folds an asset whose `history` has the amendment's events already, and whose stored `orders`
    /// lack its orders. The commit gets the asset's row, what is new, and the verdicts that have
    /// changed. After an error, the commit is as it was.
    pub(crate) fn add(
        &mut self,
        history: &mut History,
        mut orders: HashMap<Address, u64>,
        amendment: Amendment,
        kept: &dyn Kept,
    ) -> Result<(), Error> {
        let Amendment {
            added,
            answers,
            is_outdated,
        } = amendment;
        let row_id = history.row_id();
        end_backoff(history, &added.events);
        let mut plaintexts = take_answers(history, answers);
        let at_hand = WithAdditions {
            kept,
            events: &added.events,
            plaintexts: &plaintexts,
        };
        let served = self.rules.judge(history, &at_hand, is_outdated)?;
        // Kept so that the asset can be folded again by a server that lacks the key.
        if let Some(Served {
            index,
            ddo,
            is_newly_decrypted: true,
        }) = &served
        {
            let hash = history.versions[*index].hash.unwrap_or_default();
            plaintexts.push(plaintext(row_id, hash, ddo, true));
        }
        self.bytes += plaintexts
            .iter()
            .map(|kept| kept.document.len())
            .sum::<usize>();
        self.commit.plaintexts.extend(plaintexts);

        for order in added.orders.iter().filter(|order| !order.is_counted) {
            *orders.entry(order.datatoken).or_default() += 1;
        }
        if !self.is_held {
            let key = history.last.asset;
            let listing = listing(history, served, &orders, &self.purgatory);
            self.bytes += listing
                .as_ref()
                .map_or(0, |listing| listing.reply.len() + listing.words.len());
            let nft = history.nft().map(|it| it.nft.address);
            let is_new =
                added.earlier.is_some() || added.contracts.iter().any(|it| Some(it.address) == nft);
            self.commit.assets.push(AssetRow {
                key,
                did: row_id,
                is_new,
                listing,
            });
        }
        self.commit.contracts.extend(added.contracts);
        self.commit.earlier.extend(added.earlier);
        self.commit.offers.extend(added.offers);
        self.commit.orders.extend(added.orders);
        self.save_verdicts(history, added.events);
        Ok(())
    }

    fn save_verdicts(&mut self, history: &mut History, mut events: Vec<Event>) {
        let did = history.did();
        let has_nft = history.nft().is_some();
        // A plaintext may also be that of a version which a reorg has removed.
        let mut is_newly_hidden = !history.state().shows_document() && !events.is_empty();
        for version in &mut history.versions {
            let new_event = events.binary_search_by_key(&version.event, Event::id).ok();
            if !std::mem::take(&mut version.is_unsaved) && new_event.is_none() {
                continue;
            }
            let verdict = version.verdict.clone();
            is_newly_hidden |= has_nft && verdict.status == Status::Withheld;
            if verdict.status == Status::Rejected && verdict.attempts <= 1 {
                tracing::info!(%did, tx = %version.tx, reason = verdict.reason, "rejected a document");
            }
            match new_event {
                Some(index) => events[index].verdict = Some(verdict),
                None => self.commit.verdicts.push((version.event, verdict)),
            }
        }
        self.commit.events.extend(events);
        // An erasure that is put off goes by the assets' rows, and an excluded asset has none.
        let is_excluded = !history.versions.is_empty()
            && history
                .versions
                .iter()
                .all(|version| version.verdict.status == Status::Excluded);
        if is_newly_hidden && (self.is_current || is_excluded) {
            self.commit.erased.push(history.row_id());
        }
        self.has_put_off_erasure |= is_newly_hidden && !self.is_current;
    }
}

/// A provider that refused because of the asset's state may answer once that has changed.
fn end_backoff(history: &mut History, new_events: &[Event]) {
    let changed_at = history.nft().and_then(|it| it.decryptable_again_at);
    if !new_events
        .iter()
        .any(|event| Some(event.id()) == changed_at)
    {
        return;
    }
    for version in &mut history.versions {
        if version.verdict.status == Status::Awaiting
            && version.verdict.retry_at != Verdict::ON_DEMAND
        {
            version.set_verdict(Verdict {
                retry_at: 0,
                ..version.verdict.clone()
            });
        }
    }
}

/// Gives the answers' verdicts to their versions, and returns the documents to keep. A version that
/// a reorg or a change of state has meanwhile taken out of the queue is left as it is.
fn take_answers(history: &mut History, answers: Vec<Answer>) -> Vec<Plaintext> {
    let mut plaintexts = Vec::new();
    for answer in answers {
        let found = history
            .versions
            .binary_search_by_key(&answer.event, |version| version.event);
        let Ok(version) = found.map(|index| &mut history.versions[index]) else {
            continue;
        };
        // A remembered history does not know that a hosted document was asked for again.
        let is_refetched = matches!(version.source, Source::Hosted(_))
            && version.verdict.status == Status::Indexed;
        if version.hash == Some(answer.hash) && (version.verdict.is_queued() || is_refetched) {
            version.verdict = answer.verdict;
            version.is_unsaved = true;
            plaintexts.extend(answer.plaintext);
        }
    }
    plaintexts
}

impl Kept for WithAdditions<'_> {
    fn log(&self, id: EventId) -> Result<Vec<u8>, Error> {
        match self.events.binary_search_by_key(&id, Event::id) {
            Ok(index) => Ok(self.events[index].log.clone()),
            Err(_) => self.kept.log(id),
        }
    }

    fn plaintext(&self, row_id: B256, hash: B256) -> Result<Option<Vec<u8>>, Error> {
        match self.plaintexts.iter().find(|new| new.hash == hash) {
            Some(new) => Ok(Some(new.document.clone())),
            None => self.kept.plaintext(row_id, hash),
        }
    }

    fn has_nft(&self, id: AssetId) -> Result<bool, Error> {
        self.kept.has_nft(id)
    }
}

#[cfg(test)]
mod tests;
