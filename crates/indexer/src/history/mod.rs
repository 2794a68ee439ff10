//! An asset as a fold over its events. It keeps no document, so it stays small however large they
//! are.

mod earlier;
mod nft;
mod version;

use std::collections::VecDeque;

use alloy_primitives::{Address, B256};
use ddokit_ddo::{
    AssetState,
    cache::{Change, VersionStatus},
};
use ddokit_did::Did;
use ddokit_store::{
    Error,
    cache::{Event, EventId, Status},
};
use jiff::Timestamp;

pub(crate) use self::{
    earlier::{EarlierHistory, row_id},
    nft::NftHistory,
    version::{Source, Version},
};
use crate::stored_log;

/// The most versions, changes or queued documents in one report.
pub(crate) const MAX_LISTED: usize = 200;

/// An asset after some of its events.
pub(crate) struct History {
    /// The last of those events.
    pub(crate) last: EventId,
    pub(crate) chain_id: u64,
    pub(crate) subject: Subject,
    /// Oldest first.
    pub(crate) versions: Vec<Version>,
    /// The last transfers and changes of state, oldest first.
    pub(crate) changes: VecDeque<Change>,
    /// The size of the events' logs.
    pub(crate) log_bytes: usize,
}

/// The part that depends on the asset's generation.
pub(crate) enum Subject {
    Nft(Box<NftHistory>),
    Earlier(EarlierHistory),
}

/// What happened that is no version, and when, if the log says.
type Note = (String, Option<Timestamp>);

impl History {
    /// Adds an asset's next event to what came before. For v4, the first is the NFT's creation.
    pub(crate) fn extended(before: Option<Self>, event: &Event) -> Result<Self, Error> {
        let mut history = before.map_or_else(|| Self::new(event), Ok)?;
        let note = match &mut history.subject {
            Subject::Nft(nft) => nft.apply(event, &mut history.versions)?,
            Subject::Earlier(earlier) => earlier.apply(event, &mut history.versions)?,
        };
        if let Some((what, time)) = note {
            if history.changes.len() == MAX_LISTED {
                history.changes.pop_front();
            }
            let mut change = Change::new(event.block, event.tx, what);
            change.datetime = time;
            history.changes.push_back(change);
        }
        history.last = event.id();
        history.log_bytes += event.log.len();
        Ok(history)
    }

    fn new(event: &Event) -> Result<Self, Error> {
        let subject = match NftHistory::new(event) {
            Ok(nft) => Subject::Nft(Box::new(nft)),
            Err(damage) => {
                let (contract, id, _) = stored_log::earlier(&event.log).map_err(|_| damage)?;
                Subject::Earlier(EarlierHistory::new(id, contract))
            }
        };
        Ok(Self {
            last: event.id(),
            chain_id: event.chain_id,
            subject,
            versions: Vec::new(),
            changes: VecDeque::new(),
            log_bytes: 0,
        })
    }

    pub(crate) fn did(&self) -> Did {
        match &self.subject {
            Subject::Nft(nft) => nft.id(self.chain_id).did(),
            Subject::Earlier(earlier) => earlier.id.did(),
        }
    }

    /// What the store keeps its reply and its documents under.
    pub(crate) fn row_id(&self) -> B256 {
        match &self.subject {
            Subject::Nft(nft) => nft.id(self.chain_id).0,
            Subject::Earlier(earlier) => row_id(self.chain_id, earlier.contract, earlier.id),
        }
    }

    pub(crate) fn nft(&self) -> Option<&NftHistory> {
        match &self.subject {
            Subject::Nft(nft) => Some(nft),
            Subject::Earlier(_) => None,
        }
    }

    /// The earlier generations have no states, so they are always active.
    pub(crate) fn state(&self) -> AssetState {
        self.nft().map_or(AssetState::ACTIVE, |it| it.nft.state)
    }

    /// The index of the version to serve: the newest that is indexed, if the state shows any.
    pub(crate) fn served(&self) -> Option<usize> {
        let is_indexed = |version: &Version| version.verdict.status == Status::Indexed;
        self.versions
            .iter()
            .rposition(is_indexed)
            .filter(|_| self.state().shows_document())
    }

    /// The version at this index, as clients are told of it.
    pub(crate) fn version_status(&self, index: usize) -> VersionStatus {
        self.versions[index].status(index + 1)
    }
}

fn transfer(to: Address) -> Note {
    (format!("transferred to {to}"), None)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{CREATED, FACTORY, Logs, OWNER, STRANGER, TOKEN, document, history_of};

    #[test]
    fn the_last_transfer_and_state_count_and_each_is_listed() {
        let history = Logs::new().state(3).transfer(STRANGER).state(5).history();
        let asset = history.nft().unwrap();
        assert_eq!(
            (asset.nft.owner, asset.nft.state),
            (STRANGER, AssetState::UNLISTED)
        );
        assert_eq!(asset.nft.created.unwrap().as_second(), CREATED);
        assert_eq!(asset.datatokens[0].address, TOKEN);
        let changes: Vec<_> = history
            .changes
            .iter()
            .map(|change| (change.block, &*change.what))
            .collect();
        let transfer = format!("transferred to {STRANGER}");
        assert_eq!(
            changes,
            [(2, "set revoked"), (3, &*transfer), (4, "set unlisted")]
        );
    }

    #[test]
    fn the_factory_writes_for_the_creator_and_anyone_else_for_themselves() {
        let rain = document("Rain");
        let history = Logs::new()
            .write(FACTORY, &rain, None)
            .write(STRANGER, &rain, None)
            .history();
        let publishers: Vec<_> = history
            .versions
            .iter()
            .map(|version| version.publisher)
            .collect();
        assert_eq!(publishers, [OWNER, STRANGER]);
    }

    #[test]
    fn a_proof_counts_only_for_its_own_hash_in_its_own_transaction() {
        let rain = document("Rain");
        let logs = Logs::new()
            .plain(&rain)
            .proof(OWNER, &rain)
            .proof(STRANGER, &document("Snow"));
        let history = logs.state(0).proof(FACTORY, &rain).history();
        assert_eq!(history.versions[0].validators, [OWNER]);
    }

    #[test]
    fn a_log_that_is_cut_short_or_a_lost_creation_is_damage() {
        let events = Logs::new().state(3).events();
        for length in 0..events[2].log.len() {
            let mut events = events.clone();
            events[2].log.truncate(length);
            assert!(matches!(
                history_of(&events),
                Err(Error::Damaged {
                    table: "events",
                    ..
                })
            ));
        }
        assert!(matches!(
            history_of(&events[1..]),
            Err(Error::Damaged { .. })
        ));
    }
}
