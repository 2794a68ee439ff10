//! Noticing that an NFT of the factory writes although the store has no log of its creation.

use std::{
    collections::HashSet,
    time::{Duration, Instant},
};

use alloy_primitives::Address;
use ddokit_chain::{Factory, Follower};

use super::{Finding, Omission};
use crate::{Error, reader::Reader};

const MAX_CLEARED: usize = 10_000;
const MAX_PAUSE: Duration = Duration::from_hours(24);

pub(super) struct LostNfts {
    factories: Vec<Factory>,
    /// Contracts that need no further question.
    cleared: HashSet<Address>,
    lost: Option<Lost>,
    first_pause: Duration,
}

/// One NFT that repairs are looking for. Those that are lost with it are found with it.
struct Lost {
    nft: Address,
    /// False if it may be older than a start block that the operator chose.
    is_certain: bool,
    /// When the last repair ended without finding it.
    failed_at: Option<Instant>,
    /// How long after that the next begins.
    pause: Duration,
}

impl LostNfts {
    pub(super) fn new(first_pause: Duration, factories: &[Factory]) -> Self {
        Self {
            factories: factories.to_vec(),
            cleared: HashSet::new(),
            lost: None,
            first_pause,
        }
    }

    /// The NFT that a whole repair has not found, if there is one.
    pub(super) fn omission(&self) -> Option<Omission> {
        let lost = self.lost.as_ref()?;
        (lost.failed_at.is_some() || lost.pause > self.first_pause)
            .then_some(Omission::Nft(lost.nft))
    }

    /// Asks about at most one contract, so that strangers' logs cost few requests.
    pub(super) async fn look(
        &mut self,
        follower: &mut Follower,
        reader: &Reader,
    ) -> Result<Option<Finding>, Error> {
        let repair = Some(Finding::Gap(reader.cursor.start_block));
        let Some(lost) = &mut self.lost else {
            self.lost = self.next_lost(follower, reader).await?;
            return Ok(self.lost.as_ref().and(repair));
        };
        if reader.cursor.repair_from.is_some() {
            return Ok(None);
        }
        let nft = lost.nft;
        if !lost.is_certain || is_stored(reader, nft).await? {
            self.clear(nft);
            self.lost = None;
        } else if lost.failed_at.get_or_insert_with(Instant::now).elapsed() > lost.pause {
            lost.failed_at = None;
            lost.pause = MAX_PAUSE.min(lost.pause * 2);
            // A reorg may have removed it.
            if self.factory_of(nft).await?.is_some() {
                return Ok(repair);
            }
            self.lost = None;
        }
        Ok(None)
    }

    async fn next_lost(
        &mut self,
        follower: &mut Follower,
        reader: &Reader,
    ) -> Result<Option<Lost>, Error> {
        let mut unknown = std::iter::from_fn(|| follower.take_unknown_writer());
        let Some(nft) = unknown.find(|nft| !self.cleared.contains(nft)) else {
            return Ok(None);
        };
        if is_stored(reader, nft).await? {
            return Ok(None);
        }
        let Some(factory) = self.factory_of(nft).await? else {
            self.clear(nft);
            return Ok(None);
        };
        let is_older = match factory.start_block() {
            0 => Some(false),
            _ => factory.predates(nft, reader.cursor.start_block).await,
        };
        if is_older == Some(true) {
            self.clear(nft);
            return Ok(None);
        }
        Ok(Some(Lost {
            nft,
            is_certain: is_older.is_some(),
            failed_at: None,
            pause: self.first_pause,
        }))
    }

    async fn factory_of(&self, nft: Address) -> Result<Option<Factory>, Error> {
        for factory in &self.factories {
            if factory.state_of(nft).await?.is_some() {
                return Ok(Some(factory.clone()));
            }
        }
        Ok(None)
    }

    fn clear(&mut self, contract: Address) {
        if self.cleared.len() == MAX_CLEARED {
            self.cleared.clear();
        }
        self.cleared.insert(contract);
    }
}

async fn is_stored(reader: &Reader, nft: Address) -> Result<bool, Error> {
    Ok(!reader
        .store
        .assets_of(reader.cursor.chain_id, &[nft])
        .await?
        .is_empty())
}
