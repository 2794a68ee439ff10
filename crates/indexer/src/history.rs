//! An asset as a fold over its events. It keeps no document, so it stays small however large they
//! are.

use std::collections::VecDeque;

use alloy_primitives::{Address, B256};
use ddokit_chain::{AssetEvent, NftEvent};
use ddokit_ddo::{
    AssetId, AssetState, Datatoken, Nft,
    cache::{Change, IndexVerdict, VersionStatus},
};
use ddokit_fetch::{parse_url, printable};
use ddokit_store::{
    Error,
    cache::{Event, EventId, Status, Verdict},
};
use jiff::Timestamp;

use crate::{offers::Offers, stored_log};

/// The most versions, changes or queued documents in one report.
pub(crate) const MAX_LISTED: usize = 200;

/// An asset after some of its events.
pub(crate) struct History {
    /// The last of those events.
    pub(crate) last: EventId,
    pub(crate) chain_id: u64,
    pub(crate) nft: Nft,
    pub(crate) datatokens: Vec<Datatoken>,
    pub(crate) offers: Offers,
    /// Oldest first.
    pub(crate) versions: Vec<Version>,
    /// The last transfers and changes of state, oldest first.
    pub(crate) changes: VecDeque<Change>,
    /// The last event whose state let providers decrypt again.
    pub(crate) decryptable_again_at: Option<EventId>,
    /// The size of the events' logs.
    pub(crate) log_bytes: usize,
    factory: Address,
    /// The account that had the factory create the NFT.
    creator: Address,
}

/// One document that was written.
pub(crate) struct Version {
    pub(crate) event: EventId,
    pub(crate) tx: B256,
    pub(crate) by: Address,
    /// The writer, or the NFT's creator if the factory wrote for them.
    pub(crate) publisher: Address,
    pub(crate) time: Timestamp,
    pub(crate) hash: B256,
    /// The host of its decryptor, if it is encrypted. Documents are queued by that, so that a slow
    /// provider holds up only its own.
    pub(crate) provider: Option<String>,
    pub(crate) validators: Vec<Address>,
    pub(crate) verdict: Verdict,
    /// Whether the store has yet to get that verdict.
    pub(crate) is_unsaved: bool,
}

impl History {
    /// Adds an asset's next event to what came before. The first is always the NFT's creation.
    pub(crate) fn extended(before: Option<Self>, event: &Event) -> Result<Self, Error> {
        let mut history = match before {
            Some(mut history) => history.apply(event).map(|()| history)?,
            None => Self::new(event)?,
        };
        history.last = event.id();
        history.log_bytes += event.log.len();
        Ok(history)
    }

    fn new(event: &Event) -> Result<Self, Error> {
        let (factory, creation) = stored_log::decode(event)?;
        let AssetEvent::Created {
            nft: address,
            owner,
            creator,
            name,
            symbol,
            token_uri,
        } = creation
        else {
            return Err(stored_log::damaged("the creation of its asset's NFT"));
        };
        Ok(Self {
            last: event.id(),
            chain_id: event.chain_id,
            nft: Nft {
                address,
                name,
                symbol,
                owner,
                state: AssetState::ACTIVE,
                created: Timestamp::from_second(event.time).ok(),
                token_uri,
            },
            datatokens: Vec::new(),
            offers: Offers::default(),
            versions: Vec::new(),
            changes: VecDeque::new(),
            decryptable_again_at: None,
            log_bytes: 0,
            factory,
            creator,
        })
    }

    fn apply(&mut self, event: &Event) -> Result<(), Error> {
        if let Some((source, key, event)) = stored_log::offer(event) {
            self.offers.apply(source, key, event);
            return Ok(());
        }
        match stored_log::decode(event)?.1 {
            AssetEvent::Datatoken {
                token,
                name,
                symbol,
                ..
            } => {
                self.datatokens.push(Datatoken {
                    address: token,
                    name,
                    symbol,
                });
            }
            AssetEvent::TokenUri(uri) => self.nft.token_uri = uri,
            AssetEvent::Transfer(owner) => {
                self.nft.owner = owner;
                self.note_change(event, format!("transferred to {owner}"), None);
            }
            AssetEvent::Changed(NftEvent::State { state, time, .. }) => {
                self.set_state(state, event);
                self.note_change(event, format!("set {state}"), Some(time));
            }
            AssetEvent::Changed(NftEvent::Write(write)) => {
                self.set_state(write.state, event);
                // A new document counts as withheld until it is judged.
                let verdict = event.verdict.clone();
                self.versions.push(Version {
                    event: event.id(),
                    tx: event.tx,
                    by: write.by,
                    publisher: if write.by == self.factory {
                        self.creator
                    } else {
                        write.by
                    },
                    time: write.time,
                    hash: write.hash,
                    provider: write.flags.encrypted.then(|| host_of(&write.decryptor_url)),
                    validators: Vec::new(),
                    verdict: verdict.unwrap_or_else(|| Verdict::new(Status::Withheld, "")),
                    is_unsaved: false,
                });
            }
            AssetEvent::Validated { validator, hash } => {
                if let Some(version) = self.versions.last_mut()
                    && version.tx == event.tx
                    && version.hash == hash
                {
                    version.validators.push(validator);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn note_change(&mut self, event: &Event, what: String, time: Option<Timestamp>) {
        if self.changes.len() == MAX_LISTED {
            self.changes.pop_front();
        }
        let mut change = Change::new(event.block, event.tx, what);
        change.datetime = time;
        self.changes.push_back(change);
    }

    fn set_state(&mut self, state: AssetState, event: &Event) {
        if state.allows_decryption() && !self.nft.state.allows_decryption() {
            self.decryptable_again_at = Some(event.id());
        }
        self.nft.state = state;
    }

    pub(crate) fn id(&self) -> AssetId {
        AssetId::of(self.nft.address, self.chain_id)
    }

    /// The index of the version to serve: the newest that is indexed, if the state shows any.
    pub(crate) fn served(&self) -> Option<usize> {
        let is_indexed = |version: &Version| version.verdict.status == Status::Indexed;
        self.versions
            .iter()
            .rposition(is_indexed)
            .filter(|_| self.nft.state.shows_document())
    }

    /// The version at this index, as clients are told of it.
    pub(crate) fn version_status(&self, index: usize) -> VersionStatus {
        let version = &self.versions[index];
        let verdict = match version.verdict.status {
            Status::Indexed => IndexVerdict::Indexed,
            Status::Awaiting => IndexVerdict::Awaiting,
            Status::Rejected | Status::Excluded => IndexVerdict::Rejected,
            Status::Withheld => IndexVerdict::Withheld,
        };
        let mut status = VersionStatus::new(verdict, version.verdict.reason.clone());
        status.version = Some(index + 1);
        status.tx_id = Some(version.tx);
        status.block = Some(version.event.block);
        status.datetime = Some(version.time);
        status.from = Some(version.publisher);
        status.encrypted = Some(version.is_encrypted());
        status.hash = Some(version.hash);
        status
    }
}

impl Version {
    pub(crate) fn is_encrypted(&self) -> bool {
        self.provider.is_some()
    }

    pub(crate) fn set_verdict(&mut self, verdict: Verdict) {
        self.is_unsaved |= verdict != self.verdict;
        self.verdict = verdict;
    }
}

fn host_of(decryptor_url: &str) -> String {
    parse_url(decryptor_url).map_or_else(
        |_| "(no URL)".to_owned(),
        |url| printable(&url.origin().ascii_serialization()),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{CREATED, FACTORY, Logs, OWNER, STRANGER, TOKEN, document, history_of};

    #[test]
    fn the_last_transfer_and_state_count_and_each_is_listed() {
        let history = Logs::new().state(3).transfer(STRANGER).state(5).history();
        assert_eq!(
            (history.nft.owner, history.nft.state),
            (STRANGER, AssetState::UNLISTED)
        );
        assert_eq!(history.nft.created.unwrap().as_second(), CREATED);
        assert_eq!(history.datatokens[0].address, TOKEN);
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
