//! Which assets a clause holds for, and their scores.

use std::ops::RangeInclusive;

use ddokit_query::{Clause, Comparison, Field, Scalar};
use fixedbitset::FixedBitSet;
use tantivy::columnar::{BytesColumn, Column};

use super::{
    budget::Budget,
    failed,
    snapshot::{Placed, Snapshot, Values, ordinal_of_nothing},
};
use crate::{Error, cache::NO_NUMBER, db::Cell};

/// A look-up in a dictionary decodes one of its blocks.
pub(super) const STEPS_OF_A_LOOKUP: usize = 1000;

pub(super) struct Matches {
    /// It may have deleted assets too.
    pub(super) assets: FixedBitSet,
    /// By each asset's number. `None` if all score the same.
    pub(super) scores: Option<Vec<f32>>,
}

impl Matches {
    pub(super) fn score(&self, number: usize) -> f32 {
        self.scores.as_ref().map_or(1.0, |scores| scores[number])
    }
}

impl Snapshot {
    pub(super) fn matches(&self, clause: &Clause, budget: &mut Budget) -> Result<Matches, Error> {
        let mut assets = FixedBitSet::with_capacity(self.len());
        match clause {
            Clause::Always(holds) => assets.set_range(.., *holds),
            Clause::OneOf(field, wanted) => {
                for (placed, values) in self.columns(*field) {
                    budget.spend(placed.numbers.len() + wanted.len() * STEPS_OF_A_LOOKUP)?;
                    one_of(placed, values, wanted, &mut assets)?;
                }
            }
            Clause::Compare(field, bounds) => {
                for (placed, values) in self.columns(*field) {
                    budget.spend(placed.numbers.len())?;
                    compare(placed, values, bounds, &mut assets)?;
                }
            }
            Clause::Text(pattern, fields) => return self.text_matches(pattern, fields, budget),
            Clause::Boost(inner, boost) => {
                budget.spend(self.len())?;
                let mut inner = self.matches(inner, budget)?;
                let scores = inner.scores.get_or_insert_with(|| vec![1.0; self.len()]);
                scores.iter_mut().for_each(|score| *score *= *boost as f32);
                return Ok(inner);
            }
            Clause::Bool {
                must,
                filter,
                must_not,
                should,
                minimum,
            } => {
                assets.insert_range(..);
                let mut all = Matches {
                    assets,
                    scores: None,
                };
                for clause in must {
                    let part = self.matches(clause, budget)?;
                    all.assets.intersect_with(&part.assets);
                    if part.scores.is_some() {
                        add_scores(&mut all, &part, budget)?;
                    }
                }
                for clause in filter {
                    all.assets
                        .intersect_with(&self.matches(clause, budget)?.assets);
                }
                for clause in must_not {
                    all.assets
                        .difference_with(&self.matches(clause, budget)?.assets);
                }
                self.apply_should(&mut all, should, *minimum, budget)?;
                return Ok(all);
            }
        }
        Ok(Matches {
            assets,
            scores: None,
        })
    }

    fn apply_should(
        &self,
        all: &mut Matches,
        should: &[Clause],
        minimum: usize,
        budget: &mut Budget,
    ) -> Result<(), Error> {
        // At each index, the assets for which more than that many of the clauses hold so far.
        let mut reached =
            vec![FixedBitSet::with_capacity(self.len()); minimum.min(should.len() + 1)];
        for clause in should {
            let part = self.matches(clause, budget)?;
            add_scores(all, &part, budget)?;
            for count in (0..reached.len()).rev() {
                let mut rising = part.assets.clone();
                if count > 0 {
                    rising.intersect_with(&reached[count - 1]);
                }
                reached[count].union_with(&rising);
            }
        }
        if let Some(enough) = reached.last() {
            all.assets.intersect_with(enough);
        }
        Ok(())
    }

    pub(super) fn columns(&self, field: Field) -> impl Iterator<Item = (&Placed, &Values)> {
        self.segments
            .iter()
            .filter_map(move |placed| Some((placed, placed.segment.values(field)?)))
    }
}

fn add_scores(all: &mut Matches, part: &Matches, budget: &mut Budget) -> Result<(), Error> {
    let count = all.assets.len();
    let scores = all.scores.get_or_insert_with(|| vec![0.0; count]);
    for number in part.assets.ones() {
        scores[number] += part.score(number);
    }
    budget.spend(part.assets.count_ones(..))
}

fn one_of(
    placed: &Placed,
    values: &Values,
    wanted: &[Scalar],
    assets: &mut FixedBitSet,
) -> Result<(), Error> {
    let mut numbers = Vec::new();
    let mut ordinals = Vec::new();
    for value in wanted {
        match (values, Cell::from(value)) {
            (Values::Numbers(_), Cell::Int(number)) => numbers.push(number),
            (Values::Texts(column), Cell::Text(text)) => {
                ordinals.extend(column.dictionary().term_ord(text).map_err(failed)?)
            }
            _ => {}
        }
    }
    match values {
        Values::Numbers(column) => insert_among(placed, column, numbers, assets),
        Values::Texts(column) => insert_among(placed, column.ords(), ordinals, assets),
    }
    Ok(())
}

fn compare(
    placed: &Placed,
    values: &Values,
    bounds: &[(Comparison, Scalar)],
    assets: &mut FixedBitSet,
) -> Result<(), Error> {
    // The range of numbers or ordinals that pass, without its end.
    let (mut start, mut end) = match values {
        Values::Numbers(_) => (i128::from(NO_NUMBER) + 1, i128::from(i64::MAX) + 1),
        Values::Texts(column) => {
            let start = ordinal_of_nothing(column)?.map_or(0, |_| 1);
            (start, column.num_terms() as i128)
        }
    };
    for (comparison, bound) in bounds {
        let (at_least, above) = match (values, Cell::from(bound)) {
            (Values::Numbers(_), Cell::Int(number)) => (number.into(), i128::from(number) + 1),
            (Values::Texts(column), Cell::Text(text)) => (
                first_from(column, &text)?,
                first_from(column, &format!("{text}\0"))?,
            ),
            _ => return Ok(()),
        };
        match comparison {
            Comparison::Above => start = start.max(above),
            Comparison::AtLeast => start = start.max(at_least),
            Comparison::Below => end = end.min(at_least),
            Comparison::AtMost => end = end.min(above),
        }
    }
    match values {
        _ if start >= end => {}
        Values::Numbers(column) => {
            insert_within(placed, column, start as i64..=(end - 1) as i64, assets)
        }
        Values::Texts(column) => insert_within(
            placed,
            column.ords(),
            start as u64..=(end - 1) as u64,
            assets,
        ),
    }
    Ok(())
}

/// The ordinal of the first text that does not sort before this one.
fn first_from(column: &BytesColumn, text: &str) -> Result<i128, Error> {
    let mut texts = column
        .dictionary()
        .range()
        .ge(text)
        .into_stream()
        .map_err(failed)?;
    Ok(if texts.advance() {
        texts.term_ord().into()
    } else {
        column.num_terms() as i128
    })
}

trait Value: Ord + Copy + std::fmt::Debug + Send + Sync + 'static {}
impl Value for i64 {}
impl Value for u64 {}

fn insert_within<T: Value>(
    placed: &Placed,
    column: &Column<T>,
    range: RangeInclusive<T>,
    assets: &mut FixedBitSet,
) {
    // tantivy takes a range that lies below all values for the lowest of them.
    if *range.end() < column.min_value() || *range.start() > column.max_value() {
        return;
    }
    let mut docs = Vec::new();
    column.get_docids_for_value_range(range, 0..placed.numbers.len() as u32, &mut docs);
    assets.extend(docs.into_iter().map(|doc| placed.number(doc)));
}

fn insert_among<T: Value>(
    placed: &Placed,
    column: &Column<T>,
    mut wanted: Vec<T>,
    assets: &mut FixedBitSet,
) {
    // Scanning for one value is several times as fast as reading each asset's.
    if wanted.len() <= 4 {
        for value in wanted {
            insert_within(placed, column, value..=value, assets);
        }
        return;
    }
    wanted.sort_unstable();
    let has_one = |doc: &u32| {
        column
            .values_for_doc(*doc)
            .any(|value| wanted.binary_search(&value).is_ok())
    };
    let docs = (0..placed.numbers.len() as u32).filter(has_one);
    assets.extend(docs.map(|doc| placed.number(doc)));
}
