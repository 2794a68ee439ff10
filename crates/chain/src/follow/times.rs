//! Giving logs their blocks' times.

use std::collections::{BTreeSet, HashMap};

use alloy_primitives::B256;
use futures_util::future::try_join_all;

use crate::{Chain, Error, Log, earlier};

const MAX_REMEMBERED: usize = 1024;
const HEADERS_AT_ONCE: usize = 64;

/// The times of the last blocks, by their hashes. Recent blocks are read several times.
#[derive(Debug, Default)]
pub(super) struct BlockTimes(HashMap<B256, u64>);

impl BlockTimes {
    /// Attaches it to each of the logs that lacks it.
    pub(super) async fn attach(
        &mut self,
        chain: &Chain,
        mut logs: Vec<&mut Log>,
    ) -> Result<(), Error> {
        logs.retain(|log| earlier::lacks_time(log));
        for logs in logs.chunks_mut(HEADERS_AT_ONCE) {
            if self.0.len() > MAX_REMEMBERED {
                self.0.clear();
            }
            let unknown = logs
                .iter()
                .filter(|log| !self.0.contains_key(&log.block_hash));
            let numbers: BTreeSet<_> = unknown.map(|log| log.block_number).collect();
            let headers = try_join_all(numbers.into_iter().map(|it| chain.known_block(it))).await?;
            self.0
                .extend(headers.iter().map(|block| (block.hash, block.timestamp)));
            for log in logs {
                earlier::attach_time(log, *self.0.get(&log.block_hash).ok_or(Error::Moved)?);
            }
        }
        Ok(())
    }
}
