//! Sums and buckets over all of a search's matches.

use std::{cmp::Ordering, collections::BTreeMap};

use ddokit_query::{Aggregation, BucketOrder, Field, Scalar};
use fixedbitset::FixedBitSet;
use itertools::Itertools;
use tantivy::{DocId, columnar::BytesColumn};

use super::{
    budget::Budget,
    failed,
    snapshot::{Placed, Snapshot, Values},
};
use crate::{Error, cache::NO_NUMBER};

const STEPS_OF_A_BUCKET: usize = 30;

/// An aggregation's result.
#[derive(Clone, Debug, PartialEq)]
pub enum AggregationResult {
    /// A sum.
    Sum(f64),
    /// The hits, grouped by a field's value.
    Terms {
        /// The groups that were asked for.
        buckets: Vec<Bucket>,
        /// How many hits are in the groups that were left out.
        others: u64,
    },
}

/// The hits that share a value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bucket {
    /// The value.
    pub key: Scalar,
    /// How many they are.
    pub count: u64,
    /// The nested sums.
    pub sums: Vec<f64>,
}

/// One segment's buckets, in the order of their keys.
type Buckets<'a> = Box<dyn Iterator<Item = Bucket> + 'a>;

/// The matches of one segment, and the fields to sum over them.
struct Counted<'a> {
    placed: &'a Placed,
    assets: &'a FixedBitSet,
    summed: Vec<Option<&'a Values>>,
}

impl Snapshot {
    pub(super) fn aggregate(
        &self,
        assets: &FixedBitSet,
        aggregation: &Aggregation,
        budget: &mut Budget,
    ) -> Result<AggregationResult, Error> {
        budget.spend(4 * assets.count_ones(..))?;
        let (field, size, order, descending, sums) = match aggregation {
            Aggregation::Sum(field) => {
                let of_segment = |(placed, values): (&Placed, &Values)| {
                    placed
                        .among(assets)
                        .map(|doc| addend(Some(values), doc))
                        .sum::<f64>()
                };
                let sum = self.columns(*field).map(of_segment).fold(0.0, |a, b| a + b);
                return Ok(AggregationResult::Sum(sum));
            }
            Aggregation::Terms {
                field,
                size,
                order,
                descending,
                sums,
            } => (*field, *size as usize, *order, *descending, sums),
        };
        let by_order = |a: &Bucket, b: &Bucket| {
            let ordering: Ordering = match order {
                BucketOrder::Key => a.key.cmp(&b.key),
                BucketOrder::Count => a.count.cmp(&b.count),
                BucketOrder::Sum(index) => a.sums[index].total_cmp(&b.sums[index]),
            };
            if descending {
                ordering.reverse()
            } else {
                ordering
            }
            .then_with(|| a.key.cmp(&b.key))
        };
        let summed: Vec<_> = sums.iter().map(|(_, field)| *field).collect();
        let mut buckets = Vec::new();
        let mut total = 0;
        for bucket in self.buckets(assets, field, &summed, budget)? {
            total += bucket.count;
            buckets.push(bucket);
            if buckets.len() > 2 * size {
                buckets.sort_by(by_order);
                buckets.truncate(size);
            }
        }
        buckets.sort_by(by_order);
        buckets.truncate(size);
        let others = total - buckets.iter().map(|bucket| bucket.count).sum::<u64>();
        Ok(AggregationResult::Terms { buckets, others })
    }

    /// Every bucket, one at a time, since there may be far more than fit in memory.
    fn buckets<'a>(
        &'a self,
        assets: &'a FixedBitSet,
        field: Field,
        summed: &[Field],
        budget: &mut Budget,
    ) -> Result<impl Iterator<Item = Bucket> + use<'a>, Error> {
        let mut segments = Vec::new();
        for (placed, values) in self.columns(field) {
            let counted = Counted {
                placed,
                assets,
                summed: summed
                    .iter()
                    .map(|field| placed.segment.values(*field))
                    .collect(),
            };
            segments.push(match values {
                Values::Numbers(_) => counted.by_number(values),
                Values::Texts(column) => {
                    budget.spend(STEPS_OF_A_BUCKET * column.num_terms())?;
                    counted.by_text(column)?
                }
            });
        }
        let merged = segments.into_iter().kmerge_by(|a, b| a.key < b.key);
        Ok(merged.coalesce(|mut a, b| {
            if a.key != b.key {
                return Err((a, b));
            }
            a.count += b.count;
            a.sums
                .iter_mut()
                .zip(b.sums)
                .for_each(|(sum, more)| *sum += more);
            Ok(a)
        }))
    }
}

impl<'a> Counted<'a> {
    fn by_number(&self, values: &Values) -> Buckets<'a> {
        let mut buckets = BTreeMap::new();
        for doc in self.placed.among(self.assets) {
            if let Some(number) = values.number(doc).filter(|number| *number != NO_NUMBER) {
                let bucket = buckets.entry(number).or_insert_with(|| Bucket {
                    key: Scalar::Number(number),
                    count: 0,
                    sums: vec![0.0; self.summed.len()],
                });
                bucket.count += 1;
                self.add(doc, &mut bucket.sums);
            }
        }
        Box::new(buckets.into_values())
    }

    fn by_text(&self, column: &'a BytesColumn) -> Result<Buckets<'a>, Error> {
        let width = self.summed.len();
        let mut counts = vec![0u32; column.num_terms()];
        let mut sums = vec![0.0; width * column.num_terms()];
        for doc in self.placed.among(self.assets) {
            for ordinal in column.term_ords(doc).map(|ordinal| ordinal as usize) {
                counts[ordinal] += 1;
                self.add(doc, &mut sums[ordinal * width..][..width]);
            }
        }
        let mut texts = column.dictionary().stream().map_err(failed)?;
        let bucket = move |(ordinal, count): (usize, u32)| {
            let is_wanted = texts.advance() && count > 0 && !texts.key().is_empty();
            is_wanted.then(|| Bucket {
                key: Scalar::Text(String::from_utf8_lossy(texts.key()).into_owned()),
                count: count.into(),
                sums: sums[ordinal * width..][..width].to_vec(),
            })
        };
        Ok(Box::new(counts.into_iter().enumerate().filter_map(bucket)))
    }

    fn add(&self, doc: DocId, sums: &mut [f64]) {
        for (sum, values) in sums.iter_mut().zip(&self.summed) {
            *sum += addend(*values, doc);
        }
    }
}

fn addend(values: Option<&Values>, doc: DocId) -> f64 {
    let number = values.and_then(|values| values.number(doc));
    number.filter(|number| *number != NO_NUMBER).unwrap_or(0) as f64
}
