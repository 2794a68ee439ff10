//! Sorting the matches, as far as the page needs it.

use std::cmp::{Ordering, Reverse};

use ddokit_query::{Field, Search, SortKey};
use tantivy::{
    DocId,
    columnar::{BytesColumn, Column},
};

use super::{
    Match,
    budget::Budget,
    failed,
    matches::Matches,
    snapshot::{Placed, Snapshot, Values, ordinal_of_nothing},
};
use crate::{
    Error,
    cache::{AssetKey, NO_NUMBER},
};

/// The rank of an asset without a value, which comes last either way.
const LAST: u64 = u64::MAX;

/// One sort key in one segment. It gives each asset a rank, and the lowest comes first.
enum Ranker<'a> {
    Score(bool),
    Number(&'a Column<i64>, bool),
    Text {
        column: &'a BytesColumn,
        nothing: Option<u64>,
        descends: bool,
    },
    Missing,
}

/// A rank that can be compared between segments, as the ordinal of a text cannot.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Text(Vec<u8>),
    DescendingText(Reverse<Vec<u8>>),
    Number(u64),
}

impl Snapshot {
    pub(super) fn page(
        &self,
        matches: &Matches,
        search: &Search,
        budget: &mut Budget,
    ) -> Result<Vec<Match>, Error> {
        if search.size == 0 {
            return Ok(Vec::new());
        }
        let count = (search.from + search.size) as usize;
        let mut best = Vec::new();
        for placed in &self.segments {
            if placed.among(&matches.assets).next().is_none() {
                continue;
            }
            let rankers = rankers(placed, search, matches.scores.is_some())?;
            for (ranks, doc) in best_of_segment(placed, &rankers, matches, count, budget)? {
                let ranks = rankers
                    .iter()
                    .zip(ranks)
                    .map(|(ranker, rank)| ranker.portable(rank, budget));
                let found = Match {
                    key: AssetKey::from_number(placed.segment.key.first(doc).unwrap_or_default()),
                    score: matches.score(placed.number(doc)).into(),
                    reply_bytes: placed.segment.reply_bytes.first(doc).unwrap_or_default() as u64,
                };
                best.push((ranks.collect::<Result<Vec<_>, _>>()?, found));
            }
            best.sort_by(|(a, _), (b, _)| a.cmp(b));
            best.truncate(count);
        }
        Ok(best
            .into_iter()
            .skip(search.from as usize)
            .map(|(_, found)| found)
            .collect())
    }
}

fn rankers<'a>(
    placed: &'a Placed,
    search: &Search,
    is_scored: bool,
) -> Result<Vec<Ranker<'a>>, Error> {
    let segment = &placed.segment;
    let by_field = |field: Field, descends: bool| {
        Ok::<_, Error>(match segment.values(field).filter(|_| !field.is_list()) {
            Some(Values::Numbers(column)) => Ranker::Number(column, descends),
            Some(Values::Texts(column)) => Ranker::Text {
                column,
                nothing: ordinal_of_nothing(column)?,
                descends,
            },
            None => Ranker::Missing,
        })
    };
    let mut rankers = Vec::new();
    for &(key, descends) in &search.sort {
        match key {
            SortKey::Score if is_scored => rankers.extend([
                Ranker::Score(descends),
                Ranker::Number(&segment.name_length, false),
            ]),
            SortKey::Score => {}
            SortKey::Field(field) => rankers.push(by_field(field, descends)?),
        }
    }
    rankers.push(by_field(Field::Time, true)?);
    rankers.extend([&segment.did_start, &segment.key].map(|column| Ranker::Number(column, false)));
    Ok(rankers)
}

/// The first `count` of a segment's matches, in no order.
fn best_of_segment(
    placed: &Placed,
    rankers: &[Ranker<'_>],
    matches: &Matches,
    count: usize,
    budget: &mut Budget,
) -> Result<Vec<(Vec<u64>, DocId)>, Error> {
    let mut best = Vec::new();
    // The ranks of the last that is known to be among the best.
    let mut threshold: Option<Vec<u64>> = None;
    // Newest first, since most searches prefer those.
    for doc in placed.among(&matches.assets).rev() {
        let score = matches.score(placed.number(doc));
        let ranks = || rankers.iter().map(|ranker| ranker.rank(doc, score));
        budget.spend(1)?;
        if threshold
            .as_ref()
            .is_some_and(|last| ranks().cmp(last.iter().copied()) == Ordering::Greater)
        {
            continue;
        }
        budget.spend(10)?;
        best.push((ranks().collect::<Vec<_>>(), doc));
        if best.len() == 2 * count {
            threshold = Some(best.select_nth_unstable(count - 1).1.0.clone());
            best.truncate(count);
        }
    }
    best.sort_unstable();
    best.truncate(count);
    Ok(best)
}

impl Ranker<'_> {
    fn rank(&self, doc: DocId, score: f32) -> u64 {
        let (value, descends) = match self {
            // The bits of a number that is not negative sort as it does.
            Self::Score(descends) => (Some(score.max(0.0).to_bits().into()), descends),
            Self::Number(column, descends) => {
                let number = column.first(doc).filter(|number| *number != NO_NUMBER);
                (
                    number.map(|number| number.abs_diff(NO_NUMBER + 1)),
                    descends,
                )
            }
            Self::Text {
                column,
                nothing,
                descends,
            } => (
                column
                    .ords()
                    .first(doc)
                    .filter(|ordinal| Some(*ordinal) != *nothing),
                descends,
            ),
            Self::Missing => (None, &false),
        };
        value.map_or(LAST, |value| directed(value, *descends))
    }

    fn portable(&self, rank: u64, budget: &mut Budget) -> Result<Rank, Error> {
        let (
            Self::Text {
                column, descends, ..
            },
            false,
        ) = (self, rank == LAST)
        else {
            return Ok(Rank::Number(rank));
        };
        budget.spend(super::matches::STEPS_OF_A_LOOKUP)?;
        let mut text = Vec::new();
        column
            .ord_to_bytes(directed(rank, *descends), &mut text)
            .map_err(failed)?;
        Ok(if *descends {
            Rank::DescendingText(Reverse(text))
        } else {
            Rank::Text(text)
        })
    }
}

/// Turns a value into a rank, and a rank back into its value.
fn directed(value: u64, descends: bool) -> u64 {
    if descends { LAST - 1 - value } else { value }
}
