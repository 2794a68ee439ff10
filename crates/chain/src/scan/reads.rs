//! Reading logs without a long scan: by a contract's own links, a block's hash or a transaction's.

use std::ops::RangeInclusive;

use alloy_primitives::{B256, Bloom, U64};
use serde::de::IgnoredAny;
use serde_json::json;

use super::{Filter, METHOD, Order, crowded::BlockId, length};
use crate::{
    Block, Chain, Error, Log,
    rpc::{Fault, MAX_REPLY_BYTES, NodeError},
};

/// Any reply that is longer has logs, which is all that is asked.
const MAX_WITNESS_BYTES: usize = 64 << 10;

/// As much of a history as can be read without a scan, given one of its transactions.
#[doc(hidden)]
#[derive(Debug)]
pub enum Excerpt<T> {
    /// All of it, oldest first.
    Whole(Vec<T>),
    /// Only what is in that transaction, which may be nothing.
    Transaction(Vec<T>),
}

impl<T> Excerpt<T> {
    /// The entries, and whether they are the whole history.
    pub fn into_parts(self) -> (Vec<T>, bool) {
        match self {
            Self::Whole(entries) => (entries, true),
            Self::Transaction(entries) => (entries, false),
        }
    }
}

impl Chain {
    /// All the matching logs of `blocks`, oldest first.
    #[doc(hidden)]
    pub async fn logs(
        &self,
        filter: Filter,
        blocks: RangeInclusive<u64>,
    ) -> Result<Vec<Log>, Error> {
        let mut scan = self.scan(filter, blocks, Order::OldestFirst);
        let mut logs = Vec::new();
        while let Some(batch) = scan.next().await? {
            logs.extend(batch.logs);
        }
        Ok(logs)
    }

    /// The logs of block `newest`, and of each earlier block that `link` finds named in those logs.
    ///
    /// The caller must check that they are complete, and scan if not: on Arbitrum a contract's
    /// block numbers are another chain's, and may point at empty, future or pruned blocks.
    pub(crate) async fn linked_logs(
        &self,
        filter: &Filter,
        newest: u64,
        link: impl Fn(&Log) -> Option<u64>,
    ) -> Result<Vec<Log>, Error> {
        let mut all = Vec::new();
        let mut next = Some(newest);
        while let Some(block) = next.filter(|block| *block > 0) {
            let logs = match self.logs(filter.clone(), block..=block).await {
                Err(Error::Rpc { .. } | Error::Pruned(_)) => break,
                logs => logs?,
            };
            next = logs
                .iter()
                .find_map(&link)
                .filter(|previous| *previous < block);
            all.splice(0..0, logs);
        }
        Ok(all)
    }

    /// One block's matching logs, by its hash. A node that lacks the block returns an error,
    /// whereas for a range it might return no logs.
    pub(crate) async fn logs_in(&self, filter: &Filter, block: B256) -> Result<Vec<Log>, Error> {
        let params = json!([filter.to_params(json!({"blockHash": block}))]);
        let mut logs: Vec<Log> = match self.rpc.request_with_retries(METHOD, &params).await {
            Ok(logs) => logs,
            Err(fault) if fault.is_too_many_logs() => {
                self.crowded_logs(filter, BlockId::Hash(block)).await?
            }
            Err(fault) => {
                filter.check_address_count(&fault)?;
                return Err(fault.into_error(METHOD));
            }
        };
        logs.sort_by_key(|log| log.log_index);
        logs.dedup();
        if logs
            .iter()
            .all(|log| log.block_hash == block && filter.matches(log))
        {
            Ok(logs)
        } else {
            Err(Error::Moved)
        }
    }

    /// Whether the node gives no log at all for a block whose header shows that it has some. That
    /// proves that it leaves logs out. `topics` are asked for first, which is usually enough.
    pub(crate) async fn omits_logs(&self, block: &Block, topics: &[B256]) -> bool {
        // Some nodes, such as Filecoin's, set every bit whatever the block has.
        let says_nothing = |bloom: Bloom| bloom.is_zero() || bloom == Bloom::repeat_byte(0xff);
        if block.logs_bloom.is_none_or(says_nothing) {
            return false;
        }
        for topics in [vec![topics.to_vec()], Vec::new()] {
            let filter = Filter {
                addresses: Vec::new(),
                topics,
            };
            let params = json!([filter.to_params(json!({"blockHash": block.hash}))]);
            let reply = self
                .rpc
                .attempt_within::<Vec<IgnoredAny>>(METHOD, &params, MAX_WITNESS_BYTES)
                .await;
            if !reply.is_ok_and(|logs| logs.is_empty()) {
                return false;
            }
        }
        true
    }

    /// The logs of `tx`, or of all `blocks` if the node gives those in one reply.
    ///
    /// `None` if the node does not know the transaction, as most forget old hashes. That takes a
    /// scan.
    pub(crate) async fn excerpt(
        &self,
        filter: &Filter,
        blocks: RangeInclusive<u64>,
        tx: B256,
    ) -> Result<Option<Excerpt<Log>>, Error> {
        let may_fit = !blocks.is_empty() && length(&blocks) <= self.window().span();
        if may_fit && let Ok(logs) = self.fetch_logs(filter, &blocks, MAX_REPLY_BYTES).await {
            return Ok(Some(Excerpt::Whole(logs)));
        }
        let receipt = match self.receipt(tx).await {
            Err(Error::Rpc { .. }) => None,
            receipt => receipt?,
        };
        let Some(receipt) = receipt else {
            return Ok(None);
        };
        let logs = receipt
            .logs
            .into_iter()
            .filter(|log| filter.matches(log))
            .collect();
        Ok(Some(Excerpt::Transaction(logs)))
    }

    /// One request for a range.
    pub(super) async fn fetch_logs(
        &self,
        filter: &Filter,
        blocks: &RangeInclusive<u64>,
        max_bytes: usize,
    ) -> Result<Vec<Log>, Fault> {
        let query = filter.to_params(
            json!({"fromBlock": U64::from(*blocks.start()), "toBlock": U64::from(*blocks.end())}),
        );
        let mut logs: Vec<Log> = self
            .rpc
            .attempt_within(METHOD, &json!([query]), max_bytes)
            .await?;
        if !logs
            .iter()
            .all(|log| blocks.contains(&log.block_number) && filter.matches(log))
        {
            let message = "it returned logs that were not asked for".to_owned();
            return Err(Fault::Node(Box::new(NodeError {
                message,
                ..Default::default()
            })));
        }
        logs.sort_by_key(|log| (log.block_number, log.log_index));
        logs.dedup();
        Ok(logs)
    }
}
