//! Which contracts are the factories' NFTs, and who owned each at the block that is being read.
//!
//! Any contract can log what looks like a Metadata event, and the event does not name the owner.

use std::collections::{HashMap, HashSet};

use alloy_primitives::Address;
use alloy_sol_types::SolEvent;

use crate::{
    Error, Factory, Filter, Log, NftContract,
    events::{Transfer, decode},
};

const MAX_STRANGERS: usize = 10_000;

pub(super) struct Owners {
    /// For each NFT, its owners, each with the first block at which that owner is known to hold it.
    /// Each list is oldest first and never empty.
    known: HashMap<Address, Vec<(u64, Address)>>,
    /// Whether reading began at the factories' first block. If so, `known` has all of their NFTs.
    is_complete: bool,
    /// Contracts that were found to be no such NFT, so that each is looked up once.
    strangers: HashSet<Address>,
}

impl Owners {
    pub(super) fn new(is_complete: bool) -> Self {
        Self {
            known: HashMap::new(),
            is_complete,
            strangers: HashSet::new(),
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.is_complete
    }

    pub(super) fn record_creation(&mut self, nft: Address, block: u64, owner: Address) {
        self.known.insert(nft, vec![(block, owner)]);
    }

    pub(super) fn record_transfer(&mut self, nft: Address, block: u64, to: Address) {
        if let Some(owners) = self.known.get_mut(&nft) {
            owners.push((block, to));
        }
    }

    /// Forgets all that was learned from `block` and later blocks.
    pub(super) fn roll_back(&mut self, block: u64) {
        self.strangers.clear();
        self.known.retain(|_, owners| {
            owners.retain(|(since, _)| *since < block);
            !owners.is_empty()
        });
    }

    /// The owner of the NFT that made this log, or `None` if it is no NFT of these factories.
    ///
    /// Every creation and transfer before the log must have been recorded, from the block where
    /// reading began.
    pub(super) async fn at(
        &mut self,
        log: &Log,
        factories: &[Factory],
    ) -> Result<Option<Address>, Error> {
        if let Some((_, owner)) = self
            .known
            .get(&log.address)
            .and_then(|owners| owners.last())
        {
            return Ok(Some(*owner));
        }
        if self.is_complete || self.strangers.contains(&log.address) {
            return Ok(None);
        }
        for factory in factories {
            if factory.state_of(log.address).await?.is_some() {
                let owner = look_up_owner(factory, log).await?;
                self.known
                    .insert(log.address, vec![(log.block_number, owner)]);
                return Ok(Some(owner));
            }
        }
        if self.strangers.len() >= MAX_STRANGERS {
            self.strangers.clear();
        }
        self.strangers.insert(log.address);
        Ok(None)
    }
}

/// The NFT's owner at the time of the log: the sender of the first transfer after it, or else the
/// present owner. This uses logs because most nodes keep no old state to call.
async fn look_up_owner(factory: &Factory, log: &Log) -> Result<Address, Error> {
    let chain = factory.chain();
    let current = NftContract(log.address).owner(chain).await?;
    // The head is read after the owner, so that the logs include the transfer to that owner.
    let head = chain.head().await?.number;
    let filter = Filter {
        addresses: vec![log.address],
        topics: vec![vec![Transfer::SIGNATURE_HASH]],
    };
    let transfers = chain.logs(filter, log.block_number..=head).await?;
    let is_later =
        |other: &&Log| (other.block_number, other.log_index) > (log.block_number, log.log_index);
    Ok(transfers
        .iter()
        .filter(is_later)
        .find_map(decode::<Transfer>)
        .map_or(current, |transfer| transfer.from))
}
