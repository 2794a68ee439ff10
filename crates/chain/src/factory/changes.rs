//! Reading an NFT's documents and states from its logs, and checking that none is missing.

use alloy_primitives::{Address, B256};
use alloy_sol_types::SolEvent;

use super::{Factory, NftRecord, Trail};
use crate::{
    Error, Filter, Log, NftEvent, Order, Scan, Write,
    bindings::factory::LogIndex,
    events::{self, MetadataState, PreviousChange, Transfer, WRITE_TOPICS},
};

/// How many more requests Ocean's `nft.created` is worth, once the document is in hand.
const MINT_SEARCH_REQUESTS: usize = 16;

/// How far back to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// To the newest document.
    Newest,
    /// To the first.
    All,
}

/// An event of an NFT, and where it is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// The event.
    pub event: NftEvent,
    /// Its block.
    pub block: u64,
    /// Its transaction.
    pub tx: B256,
}

impl Change {
    /// The write, unless only the state changed.
    pub fn write(&self) -> Option<&Write> {
        match &self.event {
            NftEvent::Write(write) => Some(write),
            NftEvent::State { .. } => None,
        }
    }
}

impl Factory {
    /// An NFT's changes, oldest first, checked against what the contract says it has. Fills in `nft.created` where it can.
    ///
    /// On our contracts that takes one request for each block with a change, and one in all for the newest document.
    pub async fn changes(&self, record: &mut NftRecord, depth: Depth) -> Result<Vec<Change>, Error> {
        let mut topics = WRITE_TOPICS.to_vec();
        topics.extend([MetadataState::SIGNATURE_HASH, PreviousChange::SIGNATURE_HASH, Transfer::SIGNATURE_HASH]);
        let filter = Filter { addresses: vec![record.nft.address], topics: vec![topics] };

        let head = match &record.trail {
            Trail::Unindexed { head, .. } => *head,
            Trail::Indexed(index) => match self.follow_index(&filter, index, depth).await? {
                changes if is_complete(record, &changes, depth) => return Ok(changes),
                _ => self.chain.head().await?.number,
            },
        };

        let mut scan = self.chain.scan(filter, self.start_block..=head, Order::NewestFirst);
        let (mut changes, mut mint) = (Vec::new(), None);
        while mint.is_none() && !is_deep_enough(&changes, depth) {
            let Some(batch) = scan.next().await? else { break };
            mint = mint_block(&batch.logs);
            changes.splice(0..0, decode(&batch.logs));
        }
        if !is_complete(record, &changes, depth) {
            return Err(Error::IncompleteHistory(record.nft.address));
        }
        if record.nft.created.is_none()
            && let Some(block) = search_mint(mint, scan).await?
        {
            record.nft.created = Some(self.chain.time_of(block).await?);
        }
        Ok(changes)
    }

    /// Whether an NFT's document and state are as they were before `block`.
    pub async fn unchanged_since(&self, nft: Address, block: u64) -> Result<bool, Error> {
        let filter = Filter {
            addresses: vec![nft],
            topics: vec![[&WRITE_TOPICS[..], &[MetadataState::SIGNATURE_HASH]].concat()],
        };
        let head = self.chain.head().await?.number;
        Ok(head + 1 >= block && self.chain.logs(filter, block..=head).await?.is_empty())
    }

    async fn follow_index(&self, filter: &Filter, index: &LogIndex, depth: Depth) -> Result<Vec<Change>, Error> {
        let newest = if depth == Depth::All { index.change_block } else { index.metadata_block };
        let link = |log: &Log| {
            events::decode::<PreviousChange>(log)
                .filter(|_| depth == Depth::All)
                .map(|link| link.number.saturating_to())
        };
        Ok(decode(&self.chain.linked_logs(filter, newest, link).await?).collect())
    }
}

fn decode(logs: &[Log]) -> impl Iterator<Item = Change> {
    logs.iter().filter_map(|log| {
        Some(Change { event: NftEvent::decode(log)?, block: log.block_number, tx: log.transaction_hash })
    })
}

fn is_deep_enough(changes: &[Change], depth: Depth) -> bool {
    changes.iter().filter_map(Change::write).any(|write| depth == Depth::Newest || write.first)
}

/// An empty answer is no proof: a node that lags or prunes gives one too.
fn is_complete(record: &NftRecord, changes: &[Change], depth: Depth) -> bool {
    let Some(newest) = changes.iter().filter_map(Change::write).next_back().filter(|_| is_deep_enough(changes, depth))
    else {
        return !record.has_metadata;
    };
    match &record.trail {
        // A later write than the index knows is fine: it came after the index was read.
        Trail::Indexed(index) => {
            newest.contract_block >= index.metadata_block
                && (depth == Depth::Newest || changes.len() >= index.changes as usize)
        }
        Trail::Unindexed { decryptor_url, .. } => {
            newest.decryptor_url == *decryptor_url
                && changes.last().is_some_and(|last| last.event.state() == record.nft.state)
        }
    }
}

fn mint_block(logs: &[Log]) -> Option<u64> {
    logs.iter()
        .find(|log| events::decode::<Transfer>(log).is_some_and(|transfer| transfer.from.is_zero()))
        .map(|log| log.block_number)
}

async fn search_mint(mut found: Option<u64>, mut scan: Scan) -> Result<Option<u64>, Error> {
    for _ in 0..MINT_SEARCH_REQUESTS {
        if found.is_some() {
            break;
        }
        match scan.next().await {
            Ok(Some(batch)) => found = mint_block(&batch.logs),
            Ok(None) | Err(Error::Pruned(_)) => break,
            Err(error) => return Err(error),
        }
    }
    Ok(found)
}
