//! The one way in which ranges of logs are read.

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
pub use self::{filter::Filter, progress::ScanProgress, reads::Excerpt};
use self::{memory::Memory, queue::Queue};
use crate::{
    Chain, Error, Log,
    rpc::{Fault, MAX_REPLY_BYTES, OUTAGE_PAUSE, Retries},
    task::Task,
};

const METHOD: &str = "eth_getLogs";
/// How far behind the head a node in a pool, or a reorg, is expected to reach.
pub(crate) const TAIL_BLOCKS: u64 = 64;
/// The most blocks behind the head that are not remembered. A node that lags answers for them with silence.
const MOST_UNREMEMBERED: u64 = 5000;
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

/// A scan in progress. It learns the node's range cap, keeps several requests in flight, waits out rate limits and
/// outages, and never takes an error for "no logs".
#[derive(Debug)]
pub struct Scan {
    chain: Chain,
    filter: Arc<Filter>,
    queue: Queue,
    /// How many requests to have under way. It starts low where the scan may end early, and falls where logs are dense.
    lookahead: usize,
    /// Narrowed near the edge of pruned history, which says nothing about the node's cap.
    max_span: u64,
    memory: Option<Memory>,
    /// The last block, until the memory is anchored below it.
    unanchored: Option<u64>,
    has_skipped: bool,
    start: Instant,
    blocks_done: u64,
    has_reported: bool,
}

impl Chain {
    /// Starts a scan of `blocks`, which must not reach past the head: some nodes answer that with silence.
    #[doc(hidden)]
    pub fn scan(&self, filter: Filter, blocks: RangeInclusive<u64>, order: Order) -> Scan {
        Scan {
            chain: self.clone(),
            filter: Arc::new(filter),
            queue: Queue::new(vec![blocks], order),
            lookahead: if order == Order::OldestFirst { usize::MAX } else { 1 },
            max_span: u64::MAX,
            memory: None,
            unanchored: None,
            has_skipped: false,
            start: Instant::now(),
            blocks_done: 0,
            has_reported: false,
        }
    }

    /// Starts a scan from the last of `blocks` back, which skips what earlier ones with this filter found empty.
    #[doc(hidden)]
    pub async fn scan_history(&self, filter: Filter, blocks: RangeInclusive<u64>) -> Result<Scan, Error> {
        let memory = Memory::load(self, &filter).await?;
        let mut scan = self.scan(filter, blocks.clone(), Order::NewestFirst);
        if let Some(memory) = memory {
            let all = scan.queue.blocks_left();
            scan.queue = Queue::new(memory.unknown(&blocks), Order::NewestFirst);
            scan.has_skipped = scan.queue.blocks_left() < all;
            scan.unanchored = Some(*blocks.end());
            scan.memory = Some(memory);
        }
        Ok(scan)
    }

    pub(crate) fn window(&self) -> MutexGuard<'_, Window> {
        self.window.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Scan {
    /// The next batch, or `None` once every block is covered. After an error the scan has not moved.
    pub async fn next(&mut self) -> Result<Option<Batch>, Error> {
        let mut retries = Retries::NONE;
        loop {
            self.anchor_memory().await?;
            self.request_ahead();
            let Some(piece) = self.queue.get(0) else { return Ok(None) };
            let request = piece.request.as_mut().expect("the first piece is always asked for");
            let outcome = request.outcome().await;
            piece.request = None;
            let blocks = piece.blocks.clone();
            match outcome {
                Ok(logs) => return Ok(Some(self.deliver(Batch { blocks, logs }))),
                Err(fault) => self.recover(fault, &blocks, &mut retries).await?,
            }
        }
    }

    /// Leaves out the blocks before this one, though a batch may still reach into them.
    pub(crate) fn skip_before(&mut self, block: u64) {
        self.queue.skip_before(block);
    }

    /// How many blocks the node gives in a request. It is the same for a scan that the memory has spared finding out.
    pub(crate) fn usual_span(&mut self) -> u64 {
        let span = self.chain.window().largest_span();
        self.memory.as_mut().map_or(span, |memory| memory.largest_span(span))
    }

    /// Deletes what is remembered, for a scan that has missed something. True if that had made it skip blocks.
    pub(crate) fn forget(mut self) -> bool {
        if let Some(memory) = self.memory.take() {
            memory.forget();
        }
        self.has_skipped
    }

    /// Costs a request, so it waits until the scan has turned out to take several.
    async fn anchor_memory(&mut self) -> Result<(), Error> {
        let span = self.chain.window().span();
        if let Some(memory) = &mut self.memory
            && let Some(last) = self.unanchored
            && self.queue.blocks_left() > span
        {
            self.queue.cancel_requests();
            // Up to half a request costs the next scan nothing to read again.
            let unremembered = (span / 2).clamp(TAIL_BLOCKS, MOST_UNREMEMBERED);
            if let Some(block) = last.checked_sub(unremembered) {
                memory.anchor_at(&self.chain, block).await?;
            }
            self.unanchored = None;
        }
        Ok(())
    }

    fn request_ahead(&mut self) {
        let (span, safe_span) = self.chain.window().spans();
        // One request at a time may try more blocks than the node is known to give.
        let mut is_probing = self.queue.longest_request() > safe_span;
        for index in 0..self.lookahead.min(self.chain.rpc.concurrency()) {
            let span = if is_probing && (index > 0 || safe_span > 0) { safe_span } else { span };
            match self.queue.get(index) {
                Some(piece) if piece.request.is_some() => continue,
                Some(_) if span > 0 => {}
                _ => break,
            }
            let max_bytes = if index == 0 { MAX_REPLY_BYTES } else { self.max_bytes_ahead() };
            let piece = self.queue.cut(index, span.min(self.max_span));
            let chain = self.chain.clone();
            let filter = self.filter.clone();
            let blocks = piece.blocks.clone();
            is_probing |= length(&blocks) > safe_span;
            piece.request = Some(Task::spawn(async move { chain.fetch_logs(&filter, &blocks, max_bytes).await }));
        }
    }

    /// The replies that wait for their turn are together no larger than one may be.
    fn max_bytes_ahead(&self) -> usize {
        MAX_REPLY_BYTES / usize::from(self.chain.connection.concurrency).max(2)
    }

    fn deliver(&mut self, batch: Batch) -> Batch {
        self.queue.pop();
        self.chain.window().on_success(length(&batch.blocks));
        let is_dense = reply_bytes(&batch.logs) > self.max_bytes_ahead() / 2;
        self.lookahead = if is_dense { 1 } else { self.lookahead.saturating_mul(2) };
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

    /// Gets ready to ask for these blocks again, or gives up.
    async fn recover(
        &mut self,
        fault: Fault,
        blocks: &RangeInclusive<u64>,
        retries: &mut Retries,
    ) -> Result<(), Error> {
        use ddokit_fetch::Error::{Timeout, TooLarge};
        self.filter.blame(&fault)?;
        let rpc = self.chain.rpc.clone();
        let span = length(blocks);
        // An error that says nothing of size, about a span that the node has given, is about the moment.
        let has_worked = self.chain.window().has_worked(span);
        let may_pass =
            rpc.is_outage(&fault) || matches!(&fault, Fault::Node(error) if has_worked && !error.is_about_size());
        match &fault {
            Fault::Transport(TooLarge(limit)) if *limit < MAX_REPLY_BYTES => self.lookahead = 1,
            Fault::Node(error) if error.is_pruned() && span == 1 => return Err(Error::Pruned(*blocks.start())),
            Fault::Node(error) if error.is_pruned() => {
                self.max_span = self.max_span.min(span / 2);
                self.start_over();
            }
            Fault::Node(error) if error.is_final() || error.is_rate_limit() => return Err(fault.into_error(METHOD)),
            _ if may_pass => {
                if matches!(&fault, Fault::Node(error) if error.is_bare_limit()) {
                    rpc.slow_down();
                }
                if retries.are_many() {
                    self.start_over();
                }
                // Some gateways fail in the same way on a range that is too much work.
                if retries.are_many() && span > 1 && rpc.attempt::<Value>("eth_chainId", &json!([])).await.is_ok() {
                    self.ask_for_less(span, None);
                    sleep(OUTAGE_PAUSE).await;
                } else if !rpc.pause(true, retries).await {
                    return Err(fault.into_error(METHOD));
                }
            }
            // Whatever the node's words, asking for less is the one remedy that we have.
            Fault::Node(error) if span > 1 => self.ask_for_less(span, error.suggested_span()),
            Fault::Transport(Timeout | TooLarge(_)) if span > 1 => self.ask_for_less(span, None),
            _ if rpc.pause(false, retries).await => {}
            _ => return Err(fault.into_error(METHOD)),
        }
        Ok(())
    }

    fn ask_for_less(&mut self, refused: u64, suggestion: Option<u64>) {
        self.chain.window().on_refusal(refused, suggestion);
        if self.queue.longest_request() > self.chain.window().span() {
            self.start_over();
        }
    }

    /// Drops the requests behind one that failed, for they fail too and would each be waited for in turn.
    fn start_over(&mut self) {
        self.queue.cancel_requests();
        self.lookahead = 1;
    }

    fn report(&self, is_over: bool) {
        if let Some(on_progress) = &self.chain.connection.on_progress {
            let total = self.blocks_done + self.queue.blocks_left();
            on_progress(ScanProgress { done: self.blocks_done, total, elapsed: self.start.elapsed(), is_over });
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
    logs.iter().map(|log| 2 * log.data.len() + LOG_OVERHEAD_BYTES).sum()
}

/// Of a range that is not empty.
pub(crate) fn length(blocks: &RangeInclusive<u64>) -> u64 {
    (blocks.end() - blocks.start()).saturating_add(1)
}
