//! The index at one moment. Its assets are numbered through all of its segments.

use std::{ops::Range, sync::Arc};

use ddokit_ddo::AssetState;
use ddokit_query::{Field, TextField};
use fixedbitset::FixedBitSet;
use tantivy::{
    DocId, InvertedIndexReader, SegmentReader,
    columnar::{BytesColumn, Column},
    fieldnorm::FieldNormReader,
    index::SegmentId,
};

use super::{
    failed,
    folder::Folder,
    schema::{self, Layout, is_numeric, stored_fields},
    vocabulary::Vocabulary,
};
use crate::{Error, cache::Positions};

pub(super) struct Snapshot {
    /// The newest of the store's changes that it has.
    pub(super) positions: Positions,
    pub(super) segments: Vec<Placed>,
    /// The assets that were not deleted or replaced.
    pub(super) live: FixedBitSet,
    /// Those of them whose state lets any search find them.
    pub(super) searchable: FixedBitSet,
    /// The OEP-7 and v3 assets, which a search has to ask for.
    pub(super) earlier: FixedBitSet,
    /// The mean number of words in each text field, among the assets that have some.
    pub(super) mean_lengths: [f32; TextField::ALL.len()],
    _folder: Arc<Folder>,
}

/// A segment, and the numbers of its assets.
pub(super) struct Placed {
    pub(super) numbers: Range<usize>,
    pub(super) segment: Arc<Segment>,
}

/// What never changes about a segment, so that snapshots can share it.
pub(super) struct Segment {
    pub(super) id: SegmentId,
    pub(super) key: Column<i64>,
    pub(super) reply_bytes: Column<i64>,
    pub(super) name_length: Column<i64>,
    pub(super) did_start: Column<i64>,
    is_earlier: Column<i64>,
    values: Vec<(Field, Values)>,
    texts: Vec<Text>,
}

/// A field's values in one segment.
pub(super) enum Values {
    Numbers(Column<i64>),
    /// Each asset has the ordinals of its texts in a sorted dictionary.
    Texts(BytesColumn),
}

/// A text field in one segment.
pub(super) struct Text {
    pub(super) postings: Arc<InvertedIndexReader>,
    pub(super) lengths: FieldNormReader,
    pub(super) vocabulary: Vocabulary,
}

impl Snapshot {
    pub(super) fn new(
        readers: &[SegmentReader],
        layout: &Layout,
        previous: Option<&Self>,
        positions: Positions,
        folder: Arc<Folder>,
    ) -> Result<Self, Error> {
        let count = readers.iter().map(|reader| reader.max_doc() as usize).sum();
        let mut snapshot = Self {
            positions,
            segments: Vec::new(),
            live: FixedBitSet::with_capacity(count),
            searchable: FixedBitSet::with_capacity(count),
            earlier: FixedBitSet::with_capacity(count),
            mean_lengths: Default::default(),
            _folder: folder,
        };
        let mut first = 0;
        for reader in readers {
            let known = previous.into_iter().flat_map(|previous| &previous.segments);
            let known = known
                .map(|placed| &placed.segment)
                .find(|known| known.id == reader.segment_id());
            let segment = match known {
                Some(segment) => segment.clone(),
                None => Arc::new(Segment::open(reader, layout).map_err(failed)?),
            };
            let states = segment.values(Field::State);
            for doc in reader.doc_ids_alive() {
                let state = states
                    .and_then(|states| states.number(doc))
                    .unwrap_or_default();
                let is_searchable =
                    u8::try_from(state).map_or(true, |state| AssetState(state).is_searchable());
                snapshot.live.insert(first + doc as usize);
                snapshot.searchable.set(first + doc as usize, is_searchable);
                let is_earlier = segment.is_earlier.first(doc).is_some();
                snapshot.earlier.set(first + doc as usize, is_earlier);
            }
            let numbers = first..first + reader.max_doc() as usize;
            first = numbers.end;
            snapshot.segments.push(Placed { numbers, segment });
        }
        snapshot.mean_lengths = TextField::ALL.map(|field| snapshot.mean_length(field));
        Ok(snapshot)
    }

    /// How many numbers there are, those of deleted assets included.
    pub(super) fn len(&self) -> usize {
        self.live.len()
    }

    /// tantivy's own figure counts deleted assets, and so would differ between servers.
    fn mean_length(&self, field: TextField) -> f32 {
        let mut words = 0;
        let mut assets = 0;
        for placed in &self.segments {
            let lengths = &placed.segment.text(field).lengths;
            for doc in placed.among(&self.live) {
                let length = u64::from(lengths.fieldnorm(doc));
                words += length;
                assets += length.min(1);
            }
        }
        words.max(1) as f32 / assets.max(1) as f32
    }
}

impl Placed {
    pub(super) fn number(&self, doc: DocId) -> usize {
        self.numbers.start + doc as usize
    }

    /// The segment's own ids of those of its assets that are in the set, in ascending order.
    pub(super) fn among(&self, assets: &FixedBitSet) -> impl DoubleEndedIterator<Item = DocId> {
        const BITS: usize = usize::BITS as usize;
        let Range { start, end } = self.numbers;
        let blocks = assets.as_slice();
        (start / BITS..end.div_ceil(BITS))
            .filter(move |block| blocks[*block] != 0)
            .flat_map(move |block| start.max(block * BITS)..end.min((block + 1) * BITS))
            .filter(move |number| assets.contains(*number))
            .map(move |number| (number - start) as DocId)
    }
}

impl Segment {
    fn open(reader: &SegmentReader, layout: &Layout) -> tantivy::Result<Self> {
        let columns = reader.fast_fields();
        let mut values = Vec::new();
        for (field, name) in stored_fields() {
            let column = if is_numeric(field) {
                columns.column_opt(name)?.map(Values::Numbers)
            } else {
                columns.bytes(name)?.map(Values::Texts)
            };
            values.extend(column.map(|column| (field, column)));
        }
        let mut texts = Vec::new();
        for field in TextField::ALL.map(|field| layout.text(field)) {
            texts.push(Text {
                postings: reader.inverted_index(field)?,
                lengths: reader.get_fieldnorms_reader(field)?,
                vocabulary: Vocabulary::new(reader.max_doc()),
            });
        }
        Ok(Self {
            id: reader.segment_id(),
            key: columns.i64(schema::KEY)?,
            reply_bytes: columns.i64(schema::REPLY_BYTES)?,
            name_length: columns.i64(schema::NAME_LENGTH)?,
            did_start: columns.i64(schema::DID_START)?,
            is_earlier: columns.i64(schema::IS_EARLIER)?,
            values,
            texts,
        })
    }

    /// `None` if no asset of the segment has the field.
    pub(super) fn values(&self, field: Field) -> Option<&Values> {
        let found = self.values.iter().find(|(known, _)| *known == field);
        found.map(|(_, values)| values)
    }

    pub(super) fn text(&self, field: TextField) -> &Text {
        &self.texts[field as usize]
    }
}

impl Values {
    pub(super) fn number(&self, doc: DocId) -> Option<i64> {
        match self {
            Self::Numbers(column) => column.first(doc),
            Self::Texts(_) => None,
        }
    }
}

/// The ordinal of the empty text, which stands for no value, if the dictionary has it.
pub(super) fn ordinal_of_nothing(column: &BytesColumn) -> Result<Option<u64>, Error> {
    column.dictionary().term_ord("").map_err(failed)
}
