//! Reading the logs of a range of blocks, within a node's limits.

mod crowded;
mod filter;
mod memory;
mod progress;
mod queue;
mod reads;
mod window;

use std::{
    ops::RangeInclusive,
    sync::{Arc, MutexGuard, PoisonError},
    time::Instant,
};

use serde_json::{Value, json};
use tokio::time::sleep;

pub(crate) use self::window::Window;
use self::{crowded::BlockId, memory::ScanMemory, queue::Queue};
pub use self::{filter::Filter, progress::ScanProgress, reads::Excerpt};
use crate::{
    Chain, Error, Log,
    rpc::{Fault, MAX_REPLY_BYTES, OUTAGE_PAUSE, Retries},
    task::Task,
};

pub(crate) const ADDRESSES_PER_REQUEST: usize = 200;
const METHOD: &str = "eth_getLogs";
/// How many of the newest blocks a lagging node may lack, or a reorg is expected to replace.
pub(crate) const UNFINALIZED_BLOCKS: u64 = 64;
/// The newest blocks are never remembered as empty, because a lagging node gives no logs for them
/// and no error. This is the most that are left out.
const MAX_UNREMEMBERED_BLOCKS: u64 = 5000;
const LOG_OVERHEAD_BYTES: usize = 700;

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

/// A scan in progress. It learns the node's range cap, keeps several requests in flight, and waits
/// out rate limits and outages. It never treats an error as "no logs".
#[derive(Debug)]
pub struct Scan {
    chain: Chain,
    filter: Arc<Filter>,
    queue: Queue,
    /// How many requests to have under way. It starts low where the scan may end early, and falls
    /// where logs are dense.
    lookahead: usize,
    /// This scan's own limit on a request's blocks. It shrinks near pruned history and dense logs,
    /// and is kept apart from the [`Window`] because those say nothing about the node's cap.
    max_span: u64,
    /// The size limit for a reply that covers several blocks.
    max_range_bytes: usize,
    memory: Option<ScanMemory>,
    /// The scan's last block, until the memory's anchor has been set.
    pending_anchor: Option<u64>,
    has_skipped: bool,
    start: Instant,
    blocks_done: u64,
    has_reported: bool,
}

impl Chain {
    /// Starts a scan of `blocks`. They must not reach past the head, because some nodes then give
    /// no logs and no error.
    #[doc(hidden)]
    pub fn scan(&self, filter: Filter, blocks: RangeInclusive<u64>, order: Order) -> Scan {
        Scan {
            chain: self.clone(),
            filter: Arc::new(filter),
            queue: Queue::new(vec![blocks], order),
            lookahead: if order == Order::OldestFirst {
                usize::MAX
            } else {
                1
            },
            max_span: u64::MAX,
            max_range_bytes: MAX_REPLY_BYTES,
            memory: None,
            pending_anchor: None,
            has_skipped: false,
            start: Instant::now(),
            blocks_done: 0,
            has_reported: false,
        }
    }

    /// Starts a scan of `blocks`, newest first. It skips the blocks that earlier scans with this
    /// filter found empty.
    #[doc(hidden)]
    pub async fn scan_history(
        &self,
        filter: Filter,
        blocks: RangeInclusive<u64>,
    ) -> Result<Scan, Error> {
        let memory = ScanMemory::load(self, &filter).await?;
        let mut scan = self.scan(filter, blocks.clone(), Order::NewestFirst);
        if let Some(memory) = memory {
            let all = scan.queue.blocks_left();
            scan.queue = Queue::new(memory.unread_ranges(&blocks), Order::NewestFirst);
            scan.has_skipped = scan.queue.blocks_left() < all;
            scan.pending_anchor = Some(*blocks.end());
            scan.memory = Some(memory);
        }
        Ok(scan)
    }

    pub(crate) fn window(&self) -> MutexGuard<'_, Window> {
        self.window.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Scan {
    /// The next batch, or `None` once every block is covered. After an error the scan has not
    /// moved.
    pub async fn next(&mut self) -> Result<Option<Batch>, Error> {
        let mut retries = Retries::NONE;
        loop {
            self.anchor_memory().await?;
            self.request_ahead();
            let Some(chunk) = self.queue.get(0) else {
                return Ok(None);
            };
            let request = chunk
                .request
                .as_mut()
                .expect("the first piece is always asked for");
            let outcome = request.join().await;
            chunk.request = None;
            let blocks = chunk.blocks.clone();
            match outcome {
                Ok(logs) => return Ok(Some(self.deliver(Batch { blocks, logs }))),
                Err(fault) if length(&blocks) == 1 && fault.is_too_many_logs() => {
                    let block = BlockId::Number(*blocks.start());
                    let logs = self.chain.crowded_logs(&self.filter, block).await?;
                    return Ok(Some(self.deliver(Batch { blocks, logs })));
                }
                Err(fault) => self.recover(fault, &blocks, &mut retries).await?,
            }
        }
    }

    /// Asks for fewer blocks whenever a reply would be larger than this. One block's may still be.
    pub(crate) fn with_replies_up_to(mut self, bytes: usize) -> Self {
        self.max_range_bytes = bytes;
        self
    }

    /// Leaves out the blocks before this one, though a batch may still reach into them.
    pub(crate) fn skip_before(&mut self, block: u64) {
        self.queue.skip_before(block);
    }

    /// How many blocks the node gives in one request. It is remembered too, so that a scan which
    /// skips most blocks, and never meets the cap, gets the same number.
    pub(crate) fn usual_span(&mut self) -> u64 {
        let span = self.chain.window().largest_span();
        self.memory
            .as_mut()
            .map_or(span, |memory| memory.largest_span(span))
    }

    /// Deletes the memory, after the scan has missed something. Returns whether it made the scan
    /// skip blocks.
    pub(crate) fn forget(mut self) -> bool {
        if let Some(memory) = self.memory.take() {
            memory.forget();
        }
        self.has_skipped
    }

    /// Sets the memory's anchor. That costs a request, so it is done only once the scan is known to
    /// take several.
    async fn anchor_memory(&mut self) -> Result<(), Error> {
        let span = self.chain.window().span();
        if let Some(memory) = &mut self.memory
            && let Some(last) = self.pending_anchor
            && self.queue.blocks_left() > span
        {
            self.queue.cancel_requests();
            // Leave out up to half a request's blocks: the next scan reads them at no extra cost.
            let unremembered = (span / 2).clamp(UNFINALIZED_BLOCKS, MAX_UNREMEMBERED_BLOCKS);
            if let Some(block) = last.checked_sub(unremembered) {
                memory.anchor_at(&self.chain, block).await?;
            }
            self.pending_anchor = None;
        }
        Ok(())
    }

    fn request_ahead(&mut self) {
        let (span, safe_span) = self.chain.window().spans();
        // One request at a time may try more blocks than the node is known to give.
        let mut is_probing = self.queue.longest_request() > safe_span;
        for index in 0..self.lookahead.min(self.chain.rpc.concurrency()) {
            let span = if is_probing && (index > 0 || safe_span > 0) {
                safe_span
            } else {
                span
            };
            match self.queue.get(index) {
                Some(chunk) if chunk.request.is_some() => continue,
                Some(_) if span > 0 => {}
                _ => break,
            }
            let blocks = self.queue.cut(index, span.min(self.max_span));
            let max_bytes = if index == 0 {
                self.max_bytes(length(&blocks))
            } else {
                self.max_bytes_ahead()
            };
            let chain = self.chain.clone();
            let filter = self.filter.clone();
            is_probing |= length(&blocks) > safe_span;
            let request = async move { chain.fetch_logs(&filter, &blocks, max_bytes).await };
            self.queue.set_request(index, Task::spawn(request));
        }
    }

    /// The size limit for the reply that is waited for.
    fn max_bytes(&self, span: u64) -> usize {
        if span > 1 {
            self.max_range_bytes
        } else {
            MAX_REPLY_BYTES
        }
    }

    /// The size limit for a reply that is requested ahead. Together they stay within one reply's
    /// limit.
    fn max_bytes_ahead(&self) -> usize {
        let share = MAX_REPLY_BYTES / usize::from(self.chain.connection.concurrency).max(2);
        share.min(self.max_range_bytes)
    }

    fn deliver(&mut self, batch: Batch) -> Batch {
        self.queue.pop();
        self.chain.window().on_success(length(&batch.blocks));
        let is_dense = reply_bytes(&batch.logs) > self.max_bytes_ahead() / 2;
        self.lookahead = if is_dense {
            1
        } else {
            self.lookahead.saturating_mul(2)
        };
        if let Some(memory) = &mut self.memory {
            memory.record(&batch);
        }
        self.blocks_done += length(&batch.blocks);
        if self.queue.blocks_left() > 0 {
            self.has_reported = true;
            self.report(false);
        }
        batch
    }

    /// Prepares to request these blocks again after a fault, or returns the error if that cannot
    /// help.
    async fn recover(
        &mut self,
        fault: Fault,
        blocks: &RangeInclusive<u64>,
        retries: &mut Retries,
    ) -> Result<(), Error> {
        use ddokit_fetch::Error::{Timeout, TooLarge};
        self.filter.check_address_count(&fault)?;
        let rpc = self.chain.rpc.clone();
        let span = length(blocks);
        // If the node has given this span before and the error does not mention size, it is
        // transient.
        let has_worked = self.chain.window().has_worked(span);
        let is_transient = rpc.is_outage(&fault)
            || matches!(&fault, Fault::Node(error) if has_worked && !error.is_about_size());
        match &fault {
            Fault::Transport(TooLarge(limit)) if *limit < self.max_bytes(span) => {
                self.lookahead = 1;
            }
            Fault::Transport(TooLarge(limit)) if *limit < MAX_REPLY_BYTES => {
                self.max_span = self.max_span.min(span.div_ceil(4));
                self.cancel_lookahead();
            }
            Fault::Node(error) if error.is_pruned() && span == 1 => {
                return Err(Error::Pruned(*blocks.start()));
            }
            Fault::Node(error) if error.is_pruned() => {
                self.max_span = self.max_span.min(span / 2);
                self.cancel_lookahead();
            }
            Fault::Node(error) if error.is_permanent() || error.is_rate_limit() => {
                return Err(fault.into_error(METHOD));
            }
            _ if is_transient => {
                if matches!(&fault, Fault::Node(error) if error.is_unspecified_limit()) {
                    rpc.slow_down();
                }
                if retries.has_used_short_pauses() {
                    self.cancel_lookahead();
                }
                // If the node answers a cheap request, the range may be the cause: some gateways
                // report too much work as an outage.
                if retries.has_used_short_pauses()
                    && span > 1
                    && rpc
                        .attempt::<Value>("eth_chainId", &json!([]))
                        .await
                        .is_ok()
                {
                    self.reduce_span(span, None);
                    sleep(OUTAGE_PAUSE).await;
                } else if !rpc.wait_before_retry(true, retries).await {
                    return Err(fault.into_error(METHOD));
                }
            }
            // Whatever the message says, a smaller range is the only remedy left.
            Fault::Node(error) if span > 1 => self.reduce_span(span, error.suggested_span()),
            Fault::Transport(Timeout | TooLarge(_)) if span > 1 => self.reduce_span(span, None),
            _ if rpc.wait_before_retry(false, retries).await => {}
            _ => return Err(fault.into_error(METHOD)),
        }
        Ok(())
    }

    fn reduce_span(&mut self, refused: u64, suggestion: Option<u64>) {
        self.chain.window().on_refusal(refused, suggestion);
        if self.queue.longest_request() > self.chain.window().span() {
            self.cancel_lookahead();
        }
    }

    /// Cancels the requests after one that failed. They would fail too, and each would be waited
    /// for.
    fn cancel_lookahead(&mut self) {
        self.queue.cancel_requests();
        self.lookahead = 1;
    }

    fn report(&self, is_over: bool) {
        if let Some(on_progress) = &self.chain.connection.on_progress {
            let total = self.blocks_done + self.queue.blocks_left();
            on_progress(ScanProgress {
                done: self.blocks_done,
                total,
                elapsed: self.start.elapsed(),
                is_over,
            });
        }
    }
}

impl Drop for Scan {
    fn drop(&mut self) {
        self.usual_span();
        if let Some(memory) = &mut self.memory {
            memory.save();
        }
        if self.has_reported {
            self.report(true);
        }
    }
}

/// About how large the node's reply with these logs was.
pub(crate) fn reply_bytes(logs: &[Log]) -> usize {
    logs.iter()
        .map(|log| 2 * log.data.len() + LOG_OVERHEAD_BYTES)
        .sum()
}

/// The number of blocks in a range, which must not be empty.
pub(crate) fn length(blocks: &RangeInclusive<u64>) -> u64 {
    (blocks.end() - blocks.start()).saturating_add(1)
}
