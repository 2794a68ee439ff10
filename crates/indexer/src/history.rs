//! An asset as a fold over its events.

use alloy_primitives::{Address, B256};
use ddokit_chain::{AssetEvent, NftEvent, Write};
use ddokit_ddo::{
    AssetId, AssetState, Datatoken, Nft,
    cache::{Change, IndexVerdict, VersionStatus},
};
use ddokit_store::{
    Error,
    cache::{AssetKey, Event, Status, Verdict},
};
use jiff::Timestamp;

use crate::stored_log;

/// An asset after all its events.
pub(crate) struct History {
    pub(crate) key: AssetKey,
    pub(crate) chain_id: u64,
    pub(crate) nft: Nft,
    pub(crate) datatokens: Vec<Datatoken>,
    /// Oldest first.
    pub(crate) versions: Vec<Version>,
    /// Transfers and changes of state, oldest first.
    pub(crate) changes: Vec<Change>,
    /// The position of the last event whose state let providers decrypt again.
    pub(crate) decryptable_again_at: Option<usize>,
    factory: Address,
    /// The account that had the factory create the NFT.
    creator: Address,
}

/// One document that was written.
pub(crate) struct Version {
    /// Its position among the events that were folded.
    pub(crate) position: usize,
    pub(crate) block: u64,
    pub(crate) tx: B256,
    pub(crate) write: Write,
    /// The writer, or the NFT's creator if the factory wrote for them.
    pub(crate) publisher: Address,
    pub(crate) validators: Vec<Address>,
    pub(crate) verdict: Verdict,
}

impl History {
    /// Folds one asset's events, oldest first. The first is always the NFT's creation.
    pub(crate) fn fold(events: &[Event]) -> Result<Self, Error> {
        let no_creation = || stored_log::damaged("the creation of its asset's NFT");
        let first = events.first().ok_or_else(no_creation)?;
        let (factory, creation) = stored_log::decode(first)?;
        let AssetEvent::Created {
            nft: address,
            owner,
            creator,
            name,
            symbol,
            token_uri,
        } = creation
        else {
            return Err(no_creation());
        };
        let created = Timestamp::from_second(first.time).ok();
        let mut history = Self {
            key: first.asset,
            chain_id: first.chain_id,
            nft: Nft {
                address,
                name,
                symbol,
                owner,
                state: AssetState::ACTIVE,
                created,
                token_uri,
            },
            datatokens: Vec::new(),
            versions: Vec::new(),
            changes: Vec::new(),
            decryptable_again_at: None,
            factory,
            creator,
        };
        for (position, event) in events.iter().enumerate().skip(1) {
            history.apply(position, event)?;
        }
        Ok(history)
    }

    fn apply(&mut self, position: usize, event: &Event) -> Result<(), Error> {
        let Event { block, tx, .. } = *event;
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
                self.changes
                    .push(Change::new(block, tx, format!("transferred to {owner}")));
            }
            AssetEvent::Changed(NftEvent::State { state, .. }) => {
                self.set_state(state, position);
                self.changes
                    .push(Change::new(block, tx, format!("set {state}")));
            }
            AssetEvent::Changed(NftEvent::Write(write)) => {
                self.set_state(write.state, position);
                let publisher = if write.by == self.factory {
                    self.creator
                } else {
                    write.by
                };
                // A new document counts as withheld until it is judged.
                let verdict = event
                    .verdict
                    .clone()
                    .unwrap_or_else(|| Verdict::new(Status::Withheld, ""));
                let validators = Vec::new();
                self.versions.push(Version {
                    position,
                    block,
                    tx,
                    write,
                    publisher,
                    validators,
                    verdict,
                });
            }
            AssetEvent::Validated { validator, hash } => {
                if let Some(version) = self.versions.last_mut()
                    && version.tx == tx
                    && version.write.hash == hash
                {
                    version.validators.push(validator);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn set_state(&mut self, state: AssetState, position: usize) {
        if state.allows_decryption() && !self.nft.state.allows_decryption() {
            self.decryptable_again_at = Some(position);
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
        status.block = Some(version.block);
        status.datetime = Some(version.write.time);
        status.from = Some(version.publisher);
        status.encrypted = Some(version.write.flags.encrypted);
        status.hash = Some(version.write.hash);
        status
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{CREATED, FACTORY, Logs, OWNER, STRANGER, TOKEN, document};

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
                History::fold(&events),
                Err(Error::Damaged {
                    table: "events",
                    ..
                })
            ));
        }
        assert!(matches!(
            History::fold(&events[1..]),
            Err(Error::Damaged { .. })
        ));
    }
}
