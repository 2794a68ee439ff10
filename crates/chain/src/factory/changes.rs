//! Reading an NFT's documents and states from its logs, and checking that none is missing.

use std::ops::RangeInclusive;

use alloy_primitives::{Address, B256};
use alloy_sol_types::SolEvent;

use super::{Factory, LogHints, NftRecord, owners};
use crate::{
    Depth, Error, Excerpt, Filter, Log, NftEvent, Position, Scan, Write,
    bindings::factory::LogIndex,
    events::{self, MetadataState, PreviousChange, Transfer, WRITE_TOPICS},
};

/// On Ocean's contracts, the most requests to spend on finding the mint (for `nft.created`) after
/// the document has been found.
const MINT_SEARCH_REQUESTS: u64 = 16;
const SCAN_ATTEMPTS: usize = 3;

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
    #[doc(hidden)]
    pub position: Position,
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
    /// An NFT's changes, oldest first, checked against what the contract says it has. Fills in
    /// `nft.created` where it can.
    ///
    /// On our contracts that takes one request for each block with a change, and one in all for the
    /// newest document.
    pub async fn changes(
        &self,
        record: &mut NftRecord,
        depth: Depth,
    ) -> Result<Vec<Change>, Error> {
        let filter = filter(record);
        if let LogHints::Indexed(index) = &record.log_hints {
            let changes = self.read_indexed_changes(&filter, index, depth).await?;
            if is_complete(record, &changes, depth) {
                return Ok(changes);
            }
        }
        for _ in 0..SCAN_ATTEMPTS {
            let mut scan = self
                .chain
                .scan_history(filter.clone(), self.blocks_of(record).await?)
                .await?;
            let mut changes = Vec::new();
            let mut transfers = Vec::new();
            let mut mint = None;
            while mint.is_none() && !is_deep_enough(&changes, depth) {
                let Some(batch) = scan.next().await? else {
                    break;
                };
                mint = mint_block(&batch.logs);
                changes.splice(0..0, decode(&batch.logs));
                transfers.splice(0..0, batch.logs.iter().filter_map(owners::transfer));
            }
            if is_complete(record, &changes, depth) {
                if mint.is_none() && record.nft.created.is_none() {
                    mint = search_mint(scan, &changes, depth, &mut transfers).await?;
                }
                record.transfers = Some(transfers);
                self.set_creation_time(record, mint).await?;
                return Ok(changes);
            }
            if !self.refresh(record).await? && !scan.forget() {
                break;
            }
        }
        Err(Error::IncompleteHistory(record.nft.address))
    }

    /// All changes, as [`changes`](Self::changes) gives with [`Depth::All`], if they can be read
    /// without a scan. Otherwise only the changes that `tx` made, if the node has its receipt.
    #[doc(hidden)]
    pub async fn changes_for(
        &self,
        record: &mut NftRecord,
        tx: B256,
    ) -> Result<Excerpt<Change>, Error> {
        let filter = filter(record);
        if let LogHints::Indexed(index) = &record.log_hints {
            let changes = self
                .read_indexed_changes(&filter, index, Depth::All)
                .await?;
            if is_complete(record, &changes, Depth::All) {
                return Ok(Excerpt::Whole(changes));
            }
        }
        match self
            .chain
            .excerpt(&filter, self.blocks_of(record).await?, tx)
            .await?
        {
            Some(Excerpt::Transaction(logs)) => {
                return Ok(Excerpt::Transaction(decode(&logs).collect()));
            }
            Some(Excerpt::Whole(logs)) => {
                let changes: Vec<_> = decode(&logs).collect();
                if is_complete(record, &changes, Depth::All) {
                    record.transfers = Some(logs.iter().filter_map(owners::transfer).collect());
                    self.set_creation_time(record, mint_block(&logs)).await?;
                    return Ok(Excerpt::Whole(changes));
                }
            }
            None => {}
        }
        self.changes(record, Depth::All).await.map(Excerpt::Whole)
    }

    /// A text that changes with each document that is written to an NFT. On our contracts it takes
    /// no request.
    #[doc(hidden)]
    pub async fn revision(&self, record: &mut NftRecord) -> Result<String, Error> {
        if let LogHints::Indexed(index) = &record.log_hints {
            let LogIndex {
                versions,
                metadata_block,
                created_at,
                ..
            } = index;
            return Ok(format!("{versions}-{metadata_block}-{created_at}"));
        }
        let changes = self.changes(record, Depth::Newest).await?;
        let newest = changes.iter().rfind(|change| change.write().is_some());
        Ok(newest
            .map(|change| change.tx)
            .unwrap_or_default()
            .to_string())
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

    /// The range of blocks in which this NFT's logs can be.
    async fn blocks_of(&self, record: &NftRecord) -> Result<RangeInclusive<u64>, Error> {
        let head = match &record.log_hints {
            LogHints::Unindexed { head, .. } => *head,
            LogHints::Indexed(_) => self.chain.head().await?.number,
        };
        Ok(self.start_block..=head)
    }

    /// Sets `nft.created` to the time of the mint's block, unless it is set already.
    async fn set_creation_time(
        &self,
        record: &mut NftRecord,
        mint: Option<u64>,
    ) -> Result<(), Error> {
        if record.nft.created.is_none()
            && let Some(block) = mint
        {
            record.nft.created = Some(self.chain.time_of(block).await?);
        }
        Ok(())
    }

    async fn read_indexed_changes(
        &self,
        filter: &Filter,
        index: &LogIndex,
        depth: Depth,
    ) -> Result<Vec<Change>, Error> {
        let newest = if depth == Depth::All {
            index.change_block
        } else {
            index.metadata_block
        };
        let link = |log: &Log| {
            events::decode::<PreviousChange>(log)
                .filter(|_| depth == Depth::All)
                .map(|link| link.number.saturating_to())
        };
        Ok(decode(&self.chain.linked_logs(filter, newest, link).await?).collect())
    }
}

fn filter(record: &NftRecord) -> Filter {
    let others = [
        MetadataState::SIGNATURE_HASH,
        PreviousChange::SIGNATURE_HASH,
        Transfer::SIGNATURE_HASH,
    ];
    Filter {
        addresses: vec![record.nft.address],
        topics: vec![[&WRITE_TOPICS[..], &others].concat()],
    }
}

pub(super) fn decode(logs: &[Log]) -> impl Iterator<Item = Change> {
    logs.iter().filter_map(|log| {
        Some(Change {
            event: NftEvent::decode(log)?,
            block: log.block_number,
            tx: log.transaction_hash,
            position: (log.block_number, log.log_index),
        })
    })
}

fn is_deep_enough(changes: &[Change], depth: Depth) -> bool {
    changes
        .iter()
        .filter_map(Change::write)
        .any(|write| depth == Depth::Newest || write.first)
}

/// Whether the changes agree with what the contract says. The logs alone cannot show that they are
/// complete, because a node that lags or prunes leaves some out without an error.
fn is_complete(record: &NftRecord, changes: &[Change], depth: Depth) -> bool {
    let newest_write = changes.iter().filter_map(Change::write).next_back();
    let Some(newest) = newest_write.filter(|_| is_deep_enough(changes, depth)) else {
        return !record.has_metadata;
    };
    match &record.log_hints {
        // A later write than the index knows is fine: it came after the index was read.
        LogHints::Indexed(index) => {
            newest.contract_block >= index.metadata_block
                && (depth == Depth::Newest || changes.len() >= index.changes as usize)
        }
        LogHints::Unindexed { decryptor_url, .. } => {
            newest.decryptor_url == *decryptor_url
                && changes
                    .last()
                    .is_some_and(|last| last.event.state() == record.nft.state)
        }
    }
}

fn mint_block(logs: &[Log]) -> Option<u64> {
    logs.iter()
        .find(|log| events::decode::<Transfer>(log).is_some_and(|transfer| transfer.from.is_zero()))
        .map(|log| log.block_number)
}

/// Scans further back for the block of the mint, and adds the transfers on the way. The limit is a
/// number of blocks before the write, not of requests, so that the result does not depend on which
/// blocks the scan's memory skips.
async fn search_mint(
    mut scan: Scan,
    changes: &[Change],
    depth: Depth,
    transfers: &mut Vec<crate::Transfer>,
) -> Result<Option<u64>, Error> {
    let mut writes = changes.iter().filter(|change| change.write().is_some());
    let write = if depth == Depth::Newest {
        writes.next_back()
    } else {
        writes.next()
    };
    let Some(write) = write else {
        return Ok(None);
    };
    let oldest = write
        .block
        .saturating_sub(scan.usual_span().saturating_mul(MINT_SEARCH_REQUESTS));
    scan.skip_before(oldest);
    loop {
        match scan.next().await {
            Ok(Some(batch)) => {
                transfers.splice(0..0, batch.logs.iter().filter_map(owners::transfer));
                if let Some(block) = mint_block(&batch.logs) {
                    return Ok((block >= oldest).then_some(block));
                }
            }
            Ok(None) | Err(Error::Pruned(_)) => return Ok(None),
            Err(error) => return Err(error),
        }
    }
}
