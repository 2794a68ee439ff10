//! From assets' events to the rows that a commit writes. No I/O.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use alloy_primitives::Address;
use ddokit_store::{
    Error,
    cache::{AssetKey, AssetRow, Commit, Event, Status, Verdict},
};

use crate::{Purgatory, Rules, history::History, listing::listing, route::Routed};

/// Raise this with any change to what is derived from events: a verdict, a reply, or what a search
/// finds. A store that another version wrote is then folded again from its kept events.
pub(crate) const FOLD_VERSION: u64 = 1;

/// All that one asset is folded from.
#[derive(Default)]
pub(crate) struct AssetEvents {
    /// Oldest first.
    pub(crate) events: Vec<Event>,
    /// How many of them are in the store already. The rest are new.
    pub(crate) stored: usize,
    /// The number of orders of each datatoken.
    pub(crate) orders: HashMap<Address, u64>,
    /// New verdicts that providers' answers have led to, by their event's position.
    pub(crate) answers: HashMap<usize, Verdict>,
    /// Whether another version of the fold gave the stored verdicts, so that they may be wrong now.
    pub(crate) is_outdated: bool,
}

/// Folds assets one by one, and collects their rows in a commit.
pub(crate) struct Fold {
    pub(crate) commit: Commit,
    pub(crate) purgatory: Arc<Purgatory>,
    rules: Rules,
    /// The size of the replies so far.
    pub(crate) reply_bytes: usize,
}

impl Fold {
    pub(crate) fn new(commit: Commit, rules: &Rules, purgatory: Arc<Purgatory>) -> Self {
        Self {
            commit,
            purgatory,
            rules: rules.clone(),
            reply_bytes: 0,
        }
    }

    /// Adds new logs to what is stored of their assets, and folds those assets. Gives up with
    /// `None` once the commit's replies are larger than `max_reply_bytes`.
    pub(crate) fn with_logs(
        mut self,
        routed: Routed,
        mut assets: BTreeMap<AssetKey, AssetEvents>,
        max_reply_bytes: usize,
    ) -> Result<Option<Self>, Error> {
        for (key, events) in routed.events {
            assets.entry(key).or_default().events.extend(events);
        }
        for order in &routed.orders {
            let counts = &mut assets.entry(order.asset).or_default().orders;
            *counts.entry(order.datatoken).or_default() += 1;
        }
        self.commit.contracts.extend(routed.contracts);
        self.commit.orders.extend(routed.orders);
        for asset in assets.into_values() {
            self.add(asset)?;
            if self.reply_bytes > max_reply_bytes {
                return Ok(None);
            }
        }
        Ok(Some(self))
    }

    /// Folds an asset. The commit gets its row, its new events, and the old events whose verdict
    /// has changed. After an error, the commit is as it was.
    pub(crate) fn add(&mut self, asset: AssetEvents) -> Result<(), Error> {
        let AssetEvents {
            events,
            stored,
            orders,
            mut answers,
            is_outdated,
        } = asset;
        let mut history = History::fold(&events)?;
        // A provider that refused because of the asset's state may answer now.
        let should_retry = history
            .decryptable_again_at
            .is_some_and(|position| position >= stored);
        for version in &mut history.versions {
            if let Some(verdict) = answers.remove(&version.position) {
                version.verdict = verdict;
            }
            if should_retry && version.verdict.status == Status::Awaiting {
                version.verdict.retry_at = 0;
            }
        }
        if is_outdated {
            self.rules.review(&mut history);
        }
        let served = self.rules.judge(&mut history).or_else(|error| {
            // One document must not stop the chain. Its log has all that it takes to open it again.
            tracing::warn!(did = %history.id(), "opening an asset's documents again: {error}");
            self.rules.review(&mut history);
            self.rules.judge(&mut history)
        })?;
        let listing = listing(&history, served, &orders, &self.purgatory);

        self.reply_bytes += listing.as_ref().map_or(0, |listing| listing.reply.len());
        self.commit.assets.push(AssetRow {
            key: history.key,
            did: history.id().0,
            is_new: stored == 0,
            listing,
        });
        self.save_events(history, events, stored);
        Ok(())
    }

    fn save_events(&mut self, history: History, events: Vec<Event>, stored: usize) {
        let did = history.id();
        let mut versions = history.versions.into_iter().peekable();
        for (position, mut event) in events.into_iter().enumerate() {
            let version = versions.next_if(|version| version.position == position);
            let verdict = version.map(|version| version.verdict);
            if position < stored && verdict == event.verdict {
                continue;
            }
            let is_rejection = |verdict: &&Verdict| verdict.status == Status::Rejected;
            if let Some(rejection) = verdict.as_ref().filter(is_rejection)
                && event.verdict.as_ref().filter(is_rejection).is_none()
            {
                let reason = &rejection.reason;
                tracing::info!(%did, tx = %event.tx, reason, "rejected a document");
            }
            event.verdict = verdict;
            self.commit.events.push(event);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::fixtures::{Logs, STRANGER, TOKEN, document, fold, rules};

    #[test]
    fn revoking_erases_the_plaintext_and_writes_no_other_old_event() {
        let logs = Logs::new()
            .plain(&document("Old"))
            .encrypted(&document("New"), 1);
        let stored = fold(&rules(), logs.asset()).events;
        assert!(!stored[3].verdict.as_ref().unwrap().plaintext.is_empty());

        let written = fold(&rules(), logs.state(3).after(&stored)).events;
        assert_eq!(
            written.iter().map(|event| event.block).collect::<Vec<_>>(),
            [3, 4]
        );
        assert!(written[0].verdict.as_ref().unwrap().plaintext.is_empty());
    }

    #[test]
    fn a_state_that_allows_decryption_again_ends_the_backoff() {
        let logs = Logs::new().encrypted(&document("Rain"), 2).state(1);
        let mut stored = fold(&rules(), logs.asset()).events;
        stored[2].verdict.as_mut().unwrap().retry_at = i64::MAX;
        let written = fold(&rules(), logs.state(0).after(&stored)).events;
        assert_eq!(written[0].verdict.as_ref().unwrap().retry_at, 0);
    }

    /// The other tests say what is right. This one only notices that the fold has changed.
    #[test]
    fn what_is_derived_changes_only_together_with_the_fold_version() {
        let mut rich = document("Rain");
        rich["metadata"]["tags"] = json!(["weather", "São Paulo"]);
        rich["metadata"]["categories"] = json!(["climate"]);
        rich["metadata"]["created"] = json!("2024-01-01T00:00:00Z");
        let mut invalid = document("Snow");
        invalid["services"] = json!(7);
        let samples = [
            Logs::new(),
            Logs::new()
                .plain(&rich)
                .order(TOKEN)
                .transfer(STRANGER)
                .state(5),
            Logs::new()
                .encrypted(&rich, 1)
                .plain(&invalid)
                .plain(&json!({}))
                .encrypted(&rich, 2),
            Logs::new().encrypted(&rich, 1).state(3),
        ];
        let mut derived = String::new();
        for logs in samples {
            let commit = fold(&rules(), logs.asset());
            let verdicts: Vec<_> = commit.events.iter().map(|event| &event.verdict).collect();
            derived += &format!("{:?} {verdicts:?}", commit.assets);
        }
        let digest = format!("{:x}", alloy_primitives::keccak256(derived));
        assert_eq!(
            (FOLD_VERSION, &digest[..16]),
            (1, "aa7776a5d289ad37"),
            "the fold's output has changed: raise FOLD_VERSION, and put both new values here"
        );
    }

    #[test]
    fn an_outdated_asset_is_judged_again_without_a_provider() {
        let logs = Logs::new().plain(&document("Good")).plain(&json!({}));
        let logs = logs
            .encrypted(&document("Ours"), 1)
            .encrypted(&document("Theirs"), 2);
        let logs = logs
            .encrypted(&json!({}), 2)
            .encrypted(&document("Queued"), 2);
        let mut stored = fold(&rules(), logs.asset()).events;
        // As if an earlier version had had other rules, and had asked the other provider.
        let opened = |document: serde_json::Value| Verdict {
            plaintext: document.to_string().into_bytes(),
            ..Verdict::new(Status::Indexed, "")
        };
        stored[2].verdict = Some(Verdict::new(Status::Rejected, "an old rule"));
        stored[3].verdict = Some(Verdict::new(Status::Indexed, ""));
        stored[4].verdict = Some(Verdict::new(Status::Rejected, "an old rule"));
        stored[5].verdict = Some(opened(document("Theirs")));
        let invalid = json!({"id": document("")["id"]});
        stored[6].verdict = Some(opened(invalid.clone()));
        stored[7].verdict.as_mut().unwrap().attempts = 9;

        let commit = fold(
            &rules(),
            AssetEvents {
                is_outdated: true,
                ..logs.after(&stored)
            },
        );
        let verdict = |event: &Event| (event.block, event.verdict.as_ref().unwrap().status);
        let changed: Vec<_> = commit.events.iter().map(verdict).collect();
        use Status::{Indexed, Rejected};
        assert_eq!(
            changed,
            [(2, Indexed), (3, Rejected), (4, Indexed), (6, Rejected)]
        );
        assert_eq!(
            commit.events[3].verdict.as_ref().unwrap().plaintext,
            invalid.to_string().as_bytes()
        );
        assert!(
            commit.assets[0]
                .listing
                .as_ref()
                .unwrap()
                .reply
                .contains("Theirs")
        );
    }

    #[test]
    fn a_batch_whose_replies_are_too_large_is_given_up() {
        let logs = Logs::new().plain(&document("Rain"));
        let fits = |limit| {
            let fold = Fold::new(Commit::default(), &rules(), Arc::default());
            fold.with_logs(logs.routed(), BTreeMap::new(), limit)
                .unwrap()
                .is_some()
        };
        assert_eq!((fits(100), fits(100_000)), (false, true));
    }

    #[test]
    fn folding_block_by_block_gives_what_folding_at_once_does() {
        let rules = rules();
        let mut random = fastrand::Rng::with_seed(12);
        for _ in 0..20 {
            let mut logs = Logs::new();
            let mut stored: Vec<Event> = Vec::new();
            for step in 0..8 {
                let document = document(&format!("Version {step}"));
                logs = match random.u8(..6) {
                    0 => logs.plain(&document),
                    1 => logs.encrypted(&document, random.u8(1..=2)),
                    2 => logs.plain(&json!({})),
                    3 => logs.state(random.u8(..=5)),
                    4 => logs.transfer(STRANGER),
                    _ => logs.order(TOKEN),
                };
                let stepwise = fold(&rules, logs.after(&stored));
                for event in stepwise.events {
                    stored
                        .retain(|old| (old.block, old.log_index) != (event.block, event.log_index));
                    stored.push(event);
                }
                stored.sort_by_key(|event| (event.block, event.log_index));

                let at_once = fold(&rules, logs.asset());
                assert_eq!(stored, at_once.events);
                let reply =
                    |row: &AssetRow| row.listing.as_ref().map(|listing| listing.reply.clone());
                assert_eq!(reply(&stepwise.assets[0]), reply(&at_once.assets[0]));
            }
        }
    }

    #[test]
    fn a_document_that_grows_past_the_limit_when_it_is_kept_is_still_served() {
        let mut large = document("Large");
        large["metadata"]["additionalInformation"] = json!({"numbers": "NUMBERS"});
        let numbers = format!("[{}0]", "1e5,".repeat(220_000));
        let bytes = large
            .to_string()
            .replace("\"NUMBERS\"", &numbers)
            .into_bytes();
        let logs = Logs::new().write_bytes(STRANGER, bytes, Some(1));
        let stored = fold(&rules(), logs.asset()).events;
        assert!(stored[2].verdict.as_ref().unwrap().plaintext.len() > 1 << 20);

        // Without the key, only the kept plaintext can give the document.
        let keyless = Rules::new(ddokit_client::Opener::new(ddokit_client::Hosts::Public));
        let commit = fold(&keyless, logs.state(5).after(&stored));
        assert!(
            commit.assets[0]
                .listing
                .as_ref()
                .unwrap()
                .reply
                .contains("Large")
        );
    }

    #[test]
    fn a_plaintext_that_cannot_be_read_is_decrypted_again() {
        let logs = Logs::new().encrypted(&document("Rain"), 1);
        let good = fold(&rules(), logs.asset()).events;
        for damaged in [&b"{\"id\": "[..], b"{}"] {
            let mut stored = good.clone();
            stored[2].verdict.as_mut().unwrap().plaintext = damaged.to_vec();
            let revealed = Logs(logs.0.clone()).state(5);
            assert_eq!(fold(&rules(), revealed.after(&stored)).events[0], good[2]);
        }
    }

    #[test]
    fn an_old_rejection_without_a_plaintext_is_asked_of_its_provider_again() {
        let logs = Logs::new().encrypted(&document("Rain"), 2);
        let mut stored = fold(&rules(), logs.asset()).events;
        stored[2].verdict = Some(Verdict::new(Status::Rejected, "an old rule"));
        let commit = fold(
            &rules(),
            AssetEvents {
                is_outdated: true,
                ..logs.after(&stored)
            },
        );
        let verdict = commit.events[0].verdict.as_ref().unwrap();
        assert!(verdict.status == Status::Rejected && verdict.is_queued());
        assert_eq!(verdict.provider, "https://provider.example.com");
    }
}
