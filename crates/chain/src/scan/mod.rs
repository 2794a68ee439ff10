//! The one way in which logs are read.

mod window;

use std::{ops::RangeInclusive, sync::PoisonError};

use alloy_primitives::{Address, B256, U64};
use serde_json::{Value, json};
use tokio::time::sleep;

pub(crate) use self::window::Window;
use crate::{
    Chain, Error, Log,
    rpc::{Fault, NodeError, RETRY_PAUSES},
};

const METHOD: &str = "eth_getLogs";

/// Which logs to read. An empty list matches anything.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// The contracts.
    pub addresses: Vec<Address>,
    /// For each topic position, the values that it may have.
    pub topics: Vec<Vec<B256>>,
}

/// The order of a scan's batches. Within a batch, logs are always oldest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// From the first block on.
    OldestFirst,
    /// From the last block back.
    NewestFirst,
}

/// All the matching logs of some blocks.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Batch {
    /// The blocks.
    pub blocks: RangeInclusive<u64>,
    /// Their logs, oldest first.
    pub logs: Vec<Log>,
}

/// A scan in progress. It learns the node's range cap, waits out rate limits, and never takes an error for "no logs".
#[derive(Debug)]
pub struct Scan {
    chain: Chain,
    filter: Filter,
    order: Order,
    remaining: Option<RangeInclusive<u64>>,
    // Narrowed near the edge of pruned history, which says nothing about the node's cap.
    max_span: u64,
}

impl Chain {
    /// Starts a scan of `blocks`, which must not reach past the head: some nodes answer that with silence.
    #[doc(hidden)]
    pub fn scan(&self, filter: Filter, blocks: RangeInclusive<u64>, order: Order) -> Scan {
        Scan {
            chain: self.clone(),
            filter,
            order,
            remaining: (!blocks.is_empty()).then_some(blocks),
            max_span: u64::MAX,
        }
    }

    /// All the matching logs of `blocks`, oldest first.
    #[doc(hidden)]
    pub async fn logs(&self, filter: Filter, blocks: RangeInclusive<u64>) -> Result<Vec<Log>, Error> {
        let (mut scan, mut logs) = (self.scan(filter, blocks, Order::OldestFirst), Vec::new());
        while let Some(batch) = scan.next().await? {
            logs.extend(batch.logs);
        }
        Ok(logs)
    }

    /// The logs of the block that a contract names, and of each earlier block that `link` finds named in those.
    ///
    /// The caller must check that they are complete, and scan if not: on Arbitrum a contract's block numbers are
    /// another chain's, and may point at empty, future or pruned blocks.
    pub(crate) async fn linked_logs(
        &self,
        filter: &Filter,
        newest: u64,
        link: impl Fn(&Log) -> Option<u64>,
    ) -> Result<Vec<Log>, Error> {
        let (mut all, mut next) = (Vec::new(), Some(newest));
        while let Some(block) = next.filter(|block| *block > 0) {
            let logs = match self.logs(filter.clone(), block..=block).await {
                Err(Error::Rpc { .. } | Error::Pruned(_)) => break,
                logs => logs?,
            };
            next = logs.iter().find_map(&link).filter(|previous| *previous < block);
            all.splice(0..0, logs);
        }
        Ok(all)
    }

    /// One block's matching logs. A node that lacks the block refuses this, where it might answer a range with silence.
    pub(crate) async fn logs_in(&self, filter: &Filter, block: B256) -> Result<Vec<Log>, Error> {
        let mut logs: Vec<Log> =
            match self.rpc.persist(METHOD, &json!([filter.within(json!({"blockHash": block}))])).await {
                Ok(logs) => logs,
                Err(fault) => return filter.blame(&fault).and(Err(fault.into_error(METHOD))),
            };
        logs.sort_by_key(|log| log.log_index);
        logs.dedup();
        if logs.iter().all(|log| log.block_hash == block && filter.matches(log)) { Ok(logs) } else { Err(Error::Moved) }
    }

    fn window(&self) -> std::sync::MutexGuard<'_, Window> {
        self.window.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Scan {
    /// The next batch, or `None` once every block is covered. After an error the scan has not moved.
    pub async fn next(&mut self) -> Result<Option<Batch>, Error> {
        let Some((first, last)) = self.remaining.clone().map(RangeInclusive::into_inner) else { return Ok(None) };
        let mut pauses = RETRY_PAUSES.into_iter();
        loop {
            let span = self.chain.window().span().min(self.max_span).min((last - first).saturating_add(1));
            let blocks = match self.order {
                Order::OldestFirst => first..=first + (span - 1),
                Order::NewestFirst => last - (span - 1)..=last,
            };
            let fault = match self.fetch(&blocks).await {
                Ok(logs) => {
                    self.chain.window().on_success(span);
                    self.remaining = (span <= last - first).then(|| match self.order {
                        Order::OldestFirst => first + span..=last,
                        Order::NewestFirst => first..=last - span,
                    });
                    return Ok(Some(Batch { blocks, logs }));
                }
                Err(fault) => fault,
            };
            self.filter.blame(&fault)?;
            match &fault {
                Fault::Node(error) if error.is_pruned() && span == 1 => return Err(Error::Pruned(*blocks.start())),
                Fault::Node(error) if error.is_pruned() => self.max_span = span / 2,
                Fault::Node(error) if error.is_final() || error.is_rate_limit() => return Err(fault.into_error(METHOD)),
                // Whatever the node's words, asking for less is the one remedy that we have.
                Fault::Node(error) if span > 1 => self.chain.window().on_refusal(span, error.suggested_span()),
                Fault::Transport(ddokit_fetch::Error::Timeout | ddokit_fetch::Error::TooLarge(_)) if span > 1 => {
                    self.chain.window().on_refusal(span, None);
                }
                _ => match pauses.next() {
                    Some(pause) => sleep(pause).await,
                    // Some gateways hang up on a reply that is too large.
                    None if span > 1 && matches!(fault, Fault::Transport(ddokit_fetch::Error::Broken)) => {
                        self.chain.window().on_refusal(span, None);
                    }
                    None => return Err(fault.into_error(METHOD)),
                },
            }
        }
    }

    async fn fetch(&self, blocks: &RangeInclusive<u64>) -> Result<Vec<Log>, Fault> {
        let query =
            self.filter.within(json!({"fromBlock": U64::from(*blocks.start()), "toBlock": U64::from(*blocks.end())}));
        let mut logs: Vec<Log> = self.chain.rpc.attempt(METHOD, &json!([query])).await?;
        if !logs.iter().all(|log| blocks.contains(&log.block_number) && self.filter.matches(log)) {
            let message = "it returned logs that were not asked for".to_owned();
            return Err(Fault::Node(NodeError { message, ..Default::default() }));
        }
        logs.sort_by_key(|log| (log.block_number, log.log_index));
        logs.dedup();
        Ok(logs)
    }
}

impl Filter {
    fn within(&self, mut blocks: Value) -> Value {
        blocks["topics"] =
            self.topics.iter().map(|any| if any.is_empty() { Value::Null } else { json!(any) }).collect();
        if !self.addresses.is_empty() {
            blocks["address"] = json!(self.addresses);
        }
        blocks
    }

    /// Fails if the fault is that the node does not take this many addresses.
    fn blame(&self, fault: &Fault) -> Result<(), Error> {
        match (fault, self.addresses.len()) {
            (Fault::Node(error), count) if count != 1 && error.is_about_addresses() => {
                Err(Error::AddressCount { count, message: error.message.clone() })
            }
            _ => Ok(()),
        }
    }

    fn matches(&self, log: &Log) -> bool {
        let topic_matches = |(index, any): (usize, &Vec<B256>)| {
            any.is_empty() || log.topics.get(index).is_some_and(|topic| any.contains(topic))
        };
        (self.addresses.is_empty() || self.addresses.contains(&log.address))
            && self.topics.iter().enumerate().all(topic_matches)
    }
}
