//! The blocks in which a node had no log for a filter, kept between runs.
//!
//! No log is stored, so a file can only make a scan skip blocks. A file applies only to the node
//! that was asked, and only while its *anchor* is on that node's chain. The anchor is a block at or
//! after all the blocks in the file, so its hash changes if any of them does.

use std::{
    fs,
    io::{self, Write},
    ops::RangeInclusive,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use alloy_primitives::{B256, keccak256};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tempfile::NamedTempFile;

use super::{Batch, Filter};
use crate::{Chain, Error};

const VERSION: u64 = 1;
/// A node may have left a log out without any sign, so a file expires.
const LIFETIME: SignedDuration = SignedDuration::from_hours(7 * 24);
const SAVE_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(super) struct ScanMemory {
    path: PathBuf,
    content: Content,
    saved: Content,
    saved_at: Instant,
    is_writable: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Content {
    anchor: Option<Anchor>,
    /// The ranges without logs, each as its first and last block. They ascend and do not touch.
    empty: Vec<(u64, u64)>,
    /// The most blocks that a request had.
    span: Option<u64>,
    /// When the first block was remembered.
    since: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Anchor {
    number: u64,
    hash: B256,
}

#[derive(Serialize, Deserialize)]
struct File {
    version: u64,
    content: Content,
    /// The hash of the file's name and content. A damaged file is ignored.
    checksum: B256,
}

impl ScanMemory {
    /// Loads what is remembered and still valid. `None` if the connection keeps no memory.
    pub(super) async fn load(chain: &Chain, filter: &Filter) -> Result<Option<Self>, Error> {
        let Some(directory) = &chain.connection.scan_memory else {
            return Ok(None);
        };
        let key =
            keccak256(json!([chain.rpc.origin(), filter.addresses, filter.topics]).to_string());
        let path = directory.join(format!("{}-{key:x}.json", chain.id()));
        let file = fs::read(&path)
            .ok()
            .and_then(|bytes| serde_json::from_slice::<File>(&bytes).ok());
        let file = file.filter(|file| {
            file.version == VERSION && file.checksum == checksum(&path, &file.content)
        });
        let is_fresh = |content: &Content| {
            content
                .since
                .is_some_and(|since| Timestamp::now().duration_since(since) < LIFETIME)
        };
        let content = file
            .map(|file| file.content)
            .filter(|content| is_fresh(content) && !chain.connection.rescan);
        let mut content = content.unwrap_or_default();
        content.check(chain).await?;
        Ok(Some(Self {
            path,
            saved: content.clone(),
            content,
            saved_at: Instant::now(),
            is_writable: true,
        }))
    }

    /// The parts of `blocks` that have to be read, ascending.
    pub(super) fn unread_ranges(&self, blocks: &RangeInclusive<u64>) -> Vec<RangeInclusive<u64>> {
        let mut parts = Vec::new();
        let mut next = *blocks.start();
        for (first, last) in &self.content.empty {
            if *first > next {
                parts.push(next..=(first - 1).min(*blocks.end()));
            }
            next = next.max(last.saturating_add(1));
        }
        parts.push(next..=*blocks.end());
        parts.retain(|part| !part.is_empty());
        parts
    }

    /// Moves the anchor up to block `number`, so that blocks up to it can be remembered. Only
    /// replies to requests that are sent after this call may be recorded.
    pub(super) async fn anchor_at(&mut self, chain: &Chain, number: u64) -> Result<(), Error> {
        if self
            .content
            .anchor
            .is_none_or(|anchor| anchor.number < number)
            && let Some(block) = chain.block(number).await?
        {
            self.content.check(chain).await?;
            self.content.anchor = Some(Anchor {
                number,
                hash: block.hash,
            });
            self.content.since.get_or_insert_with(Timestamp::now);
        }
        Ok(())
    }

    /// Records as empty the blocks before a batch's first log and after its last. The blocks in
    /// between are not recorded, since one request reads them again.
    pub(super) fn record(&mut self, Batch { blocks, logs }: &Batch) {
        let start = *blocks.start();
        let end = blocks.end().saturating_add(1);
        match (logs.first(), logs.last()) {
            (Some(first), Some(last)) => {
                self.content.add_empty(start..first.block_number);
                self.content.add_empty(last.block_number + 1..end);
            }
            _ => self.content.add_empty(start..end),
        }
        // Save periodically, because a process that is killed runs no destructor.
        if self.saved_at.elapsed() >= SAVE_INTERVAL {
            self.save();
        }
    }

    /// Remembers and returns the larger of `span` and the remembered span. `u64::MAX` means that no
    /// cap is known: it is not remembered, and is returned only if nothing is.
    pub(super) fn largest_span(&mut self, span: u64) -> u64 {
        self.content.span = self
            .content
            .span
            .max(Some(span).filter(|span| *span < u64::MAX));
        self.content.span.unwrap_or(span)
    }

    pub(super) fn forget(mut self) {
        // If this fails, the next scan that the file misleads tries again.
        drop(fs::remove_file(&self.path));
        self.is_writable = false;
    }

    pub(super) fn save(&mut self) {
        if self.is_writable && self.content != self.saved && !self.content.empty.is_empty() {
            // Reading must work from a read-only home.
            if let Err(error) = self.write() {
                tracing::warn!(
                    "cannot remember the scan in {}: {}",
                    self.path.display(),
                    error.kind()
                );
                self.is_writable = false;
            }
            self.saved = self.content.clone();
        }
        self.saved_at = Instant::now();
    }

    fn write(&self) -> io::Result<()> {
        let directory = self.path.parent().unwrap_or(Path::new("."));
        fs::create_dir_all(directory)?;
        let checksum = checksum(&self.path, &self.content);
        let mut file = NamedTempFile::new_in(directory)?;
        file.write_all(&serde_json::to_vec(&File {
            version: VERSION,
            content: self.content.clone(),
            checksum,
        })?)?;
        file.persist(&self.path)?;
        Ok(())
    }
}

impl Content {
    /// Forgets everything if the node's chain lacks the anchor.
    async fn check(&mut self, chain: &Chain) -> Result<(), Error> {
        if let Some(anchor) = self.anchor
            && chain
                .block(anchor.number)
                .await?
                .is_none_or(|block| block.hash != anchor.hash)
        {
            *self = Self::default();
        }
        Ok(())
    }

    fn add_empty(&mut self, blocks: std::ops::Range<u64>) {
        let end = self
            .anchor
            .map_or(0, |anchor| blocks.end.min(anchor.number + 1));
        if blocks.start >= end {
            return;
        }
        self.empty.push((blocks.start, end - 1));
        self.empty.sort_unstable();
        self.empty.dedup_by(|next, previous| {
            let touches = next.0 <= previous.1.saturating_add(1);
            if touches {
                previous.1 = previous.1.max(next.1);
            }
            touches
        });
    }
}

fn checksum(path: &Path, content: &Content) -> B256 {
    keccak256(json!([path.file_name().map(|name| name.to_string_lossy()), content]).to_string())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..Default::default()
        })]

        #[test]
        fn just_the_empty_blocks_up_to_the_anchor_are_skipped(
            empty in prop::collection::vec((0..100u64, 0..12u64), 0..12),
            anchor in 0..110u64,
            (first, last) in (0..110u64, 0..110u64),
        ) {
            let mut content = Content { anchor: Some(Anchor { number: anchor, hash: B256::ZERO }), ..Content::default() };
            let empty: Vec<_> = empty.into_iter().map(|(start, length)| start..start + length).collect();
            empty.iter().for_each(|blocks| content.add_empty(blocks.clone()));
            let memory =
                ScanMemory { path: PathBuf::new(), saved: Content::default(), content, saved_at: Instant::now(), is_writable: false };

            let expected = (first..=last).filter(|block| *block > anchor || !empty.iter().any(|blocks| blocks.contains(block)));
            prop_assert_eq!(memory.unread_ranges(&(first..=last)).into_iter().flatten().collect::<Vec<_>>(), expected.collect::<Vec<_>>());
        }
    }
}
