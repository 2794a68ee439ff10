//! Who owned a DID when: the transfers of an NFT or of a registered DID, and a v3 datatoken's new
//! minters.
//!
//! No contract says in which blocks those are, so reading them takes a scan. ddokit's contracts do
//! tell when there are none.

use std::sync::Arc;

use alloy_primitives::{Address, B256};
use jiff::Timestamp;

use crate::{Chain, Depth, Error, Filter, Log};

/// A log's block, and its index there.
pub type Position = (u64, u64);

/// A change of owner, or an NFT's mint.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Transfer {
    pub from: Address,
    pub to: Address,
    pub position: Position,
    pub tx: B256,
}

type Decoder = Arc<dyn Fn(&Log) -> Option<Transfer> + Send + Sync>;

/// One DID's present owner, and the way to its earlier ones.
#[derive(Clone)]
pub struct Ownership {
    /// The present owner.
    pub owner: Address,
    pub(crate) chain: Chain,
    pub(crate) contract: Address,
    /// It logged nothing before this.
    pub(crate) start_block: u64,
    pub(crate) topic: B256,
    pub(crate) decode: Decoder,
    /// No more transfers than this were ever made, if the contract says.
    pub(crate) at_most: Option<u64>,
    /// Those that an earlier scan has passed, from the caller's logs or before up to the head.
    pub(crate) seen: Option<Vec<Transfer>>,
}

impl Transfer {
    pub(crate) fn of(log: &Log, from: Address, to: Address) -> Self {
        Self {
            from,
            to,
            position: (log.block_number, log.log_index),
            tx: log.transaction_hash,
        }
    }
}

impl Ownership {
    /// The transfers after a log, oldest first. With [`Depth::Newest`], older ones than the last may
    /// be left out. `earlier_owner` is who owned the DID at that log, if that is known.
    pub async fn transfers_after(
        &self,
        position: Position,
        earlier_owner: Option<Address>,
        depth: Depth,
    ) -> Result<Vec<Transfer>, Error> {
        // Only a transfer before the log can show that the node has left out a later one.
        let are_enough = |seen: &&Vec<Transfer>| {
            depth == Depth::Newest || seen.first().is_some_and(|it| it.position <= position)
        };
        let mut transfers = match self.seen.as_ref().filter(are_enough) {
            Some(seen) => seen.clone(),
            None => self.scan(position, earlier_owner, depth).await?,
        };
        let before = transfers.iter().rfind(|it| it.position <= position);
        let earlier_owner = earlier_owner.or(before.map(|transfer| transfer.to));
        transfers.retain(|transfer| transfer.position > position && transfer.from != transfer.to);
        let first = transfers
            .first()
            .map_or(self.owner, |transfer| transfer.from);
        let starts_right = depth == Depth::Newest && !transfers.is_empty()
            || earlier_owner.is_none_or(|owner| owner == first);
        // The owner was read before the logs, so it need not be the last of them.
        let has_owner = first == self.owner || transfers.iter().any(|it| it.to == self.owner);
        let is_unbroken = transfers.windows(2).all(|pair| pair[0].to == pair[1].from);
        if starts_right && has_owner && is_unbroken {
            Ok(transfers)
        } else {
            Err(Error::IncompleteHistory(self.contract))
        }
    }

    /// When a transfer was made, which costs a request.
    pub async fn time_of(&self, transfer: &Transfer) -> Result<Timestamp, Error> {
        self.chain.time_of(transfer.position.0).await
    }

    /// Without `earlier_owner` it goes on to the transfer or the mint before `position`, since a node
    /// that gives no logs would otherwise pass the present owner off as the earlier one.
    async fn scan(
        &self,
        position: Position,
        earlier_owner: Option<Address>,
        depth: Depth,
    ) -> Result<Vec<Transfer>, Error> {
        if self.at_most == Some(0) {
            return Ok(Vec::new());
        }
        let head = self.chain.head().await?.number;
        // Only a DID that went away and came back has a transfer then. That is worth one request.
        let is_unlikely = self.at_most.is_none() && earlier_owner == Some(self.owner);
        let is_long = head.saturating_sub(position.0) >= self.chain.window().span();
        if depth == Depth::Newest && is_unlikely && is_long {
            return Ok(Vec::new());
        }
        let filter = Filter {
            addresses: vec![self.contract],
            topics: vec![vec![self.topic]],
        };
        let first_block = earlier_owner.map_or(self.start_block, |_| position.0);
        let mut scan = self.chain.scan_history(filter, first_block..=head).await?;
        let mut transfers = Vec::new();
        while let Some(batch) = scan.next().await? {
            transfers.splice(0..0, batch.logs.iter().filter_map(&*self.decode));
            let ends_it = |transfer: &Transfer| {
                transfer.position <= position
                    || (depth == Depth::Newest && transfer.from != transfer.to)
            };
            let has_all = self
                .at_most
                .is_some_and(|most| transfers.len() as u64 >= most);
            if has_all || transfers.iter().any(ends_it) {
                return Ok(transfers);
            }
        }
        match earlier_owner {
            Some(_) => Ok(transfers),
            None => Err(Error::IncompleteHistory(self.contract)),
        }
    }
}
