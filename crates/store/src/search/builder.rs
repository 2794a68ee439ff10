//! Writing the index. Every function here blocks.

use std::{
    ops::{Bound, RangeInclusive},
    path::Path,
    sync::Arc,
};

use ddokit_ddo::AssetState;
use ddokit_query::Field;
use tantivy::{
    FutureResult, Index, IndexReader, IndexWriter, ReloadPolicy, SegmentMeta, Term,
    indexer::IndexWriterOptions, query::RangeQuery,
};

use super::{
    failed,
    folder::Folder,
    schema::{Layout, TOKENIZER, Words},
    snapshot::Snapshot,
};
use crate::{
    Error,
    cache::{AssetKey, Positions, Searchable},
    db::Cell,
};

/// The least that tantivy takes.
const WRITER_BYTES: usize = 15_000_000;
/// tantivy queues 10,000 documents of any size. A commit waits until they are written.
const BYTES_BETWEEN_COMMITS: usize = 16 << 20;

pub(super) struct Builder {
    layout: Layout,
    writer: IndexWriter,
    reader: IndexReader,
    uncommitted_bytes: usize,
    /// Whether the files may still have the words of an asset that was revoked since.
    pub(super) owes_erasure: bool,
    folder: Arc<Folder>,
}

impl Builder {
    pub(super) fn new(parent: &Path) -> Result<Self, Error> {
        // Whoever only reads a database may have no right to write beside it.
        let folder = Folder::create(parent).or_else(|_| Folder::create(&std::env::temp_dir()));
        let folder = Arc::new(folder.map_err(failed)?);
        let layout = Layout::new();
        let index = Index::create_in_dir(folder.path(), layout.schema.clone()).map_err(failed)?;
        index.tokenizers().register(TOKENIZER, Words::default());
        let options = IndexWriterOptions::builder()
            .memory_budget_per_thread(WRITER_BYTES)
            .num_worker_threads(1)
            .num_merge_threads(1)
            .build();
        let reader = index.reader_builder().reload_policy(ReloadPolicy::Manual);
        Ok(Self {
            layout,
            writer: index.writer_with_options(options).map_err(failed)?,
            reader: reader.try_into().map_err(failed)?,
            uncommitted_bytes: 0,
            owes_erasure: false,
            folder,
        })
    }

    pub(super) fn remove(&mut self, keys: &RangeInclusive<AssetKey>) -> Result<(), Error> {
        let [start, end] = [keys.start(), keys.end()].map(|key| Bound::Included(self.term(*key)));
        let query = Box::new(RangeQuery::new(start, end));
        self.writer.delete_query(query).map(drop).map_err(failed)
    }

    pub(super) fn remove_each(&mut self, keys: &[AssetKey]) {
        for key in keys {
            self.writer.delete_term(self.term(*key));
        }
    }

    /// `is_update` says whether the index may have had earlier forms of these assets.
    pub(super) fn add(&mut self, assets: &[Searchable], is_update: bool) -> Result<(), Error> {
        for asset in assets {
            self.owes_erasure |= is_update && hides_its_document(asset);
            self.uncommitted_bytes += asset.reply_bytes as usize;
            self.writer
                .add_document(self.layout.document(asset))
                .map_err(failed)?;
        }
        if self.uncommitted_bytes > BYTES_BETWEEN_COMMITS {
            self.commit()?;
        }
        Ok(())
    }

    pub(super) fn commit(&mut self) -> Result<(), Error> {
        self.uncommitted_bytes = 0;
        self.writer.commit().map(drop).map_err(failed)
    }

    /// What is committed. Segments that `previous` has are not opened again.
    pub(super) fn snapshot(
        &self,
        previous: Option<&Snapshot>,
        positions: Positions,
    ) -> Result<Snapshot, Error> {
        self.reader.reload().map_err(failed)?;
        let searcher = self.reader.searcher();
        Snapshot::new(
            searcher.segment_readers(),
            &self.layout,
            previous,
            positions,
            self.folder.clone(),
        )
    }

    /// Whether segments have been merged since the snapshot was taken.
    pub(super) fn has_merged_since(&self, snapshot: &Snapshot) -> Result<bool, Error> {
        let ids = self
            .writer
            .index()
            .searchable_segment_ids()
            .map_err(failed)?;
        Ok(!snapshot
            .segments
            .iter()
            .all(|placed| ids.contains(&placed.segment.id)))
    }

    /// Starts rewriting the segments that have deleted assets, if there are any.
    pub(super) fn erase(&mut self) -> Result<Option<FutureResult<Option<SegmentMeta>>>, Error> {
        let segments = self
            .writer
            .index()
            .searchable_segment_metas()
            .map_err(failed)?;
        let ids: Vec<_> = segments
            .iter()
            .filter(|segment| segment.has_deletes())
            .map(SegmentMeta::id)
            .collect();
        Ok((!ids.is_empty()).then(|| self.writer.merge(&ids)))
    }

    fn term(&self, key: AssetKey) -> Term {
        Term::from_field_i64(self.layout.own[0], key.number())
    }
}

fn hides_its_document(asset: &Searchable) -> bool {
    asset.values.iter().any(|value| match value {
        (Field::State, Cell::Int(state)) => !AssetState(*state as u8).shows_document(),
        _ => false,
    })
}
