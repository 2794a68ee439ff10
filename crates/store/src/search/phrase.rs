//! Words that follow one another, with up to `slop` others between each two.

use std::cmp::Reverse;

use ddokit_query::Pattern;
use fixedbitset::FixedBitSet;
use tantivy::{DocId, DocSet, TERMINATED, postings::Postings, schema::IndexRecordOption};

use super::{budget::Budget, failed, postings::each_posting, snapshot::Text};
use crate::Error;

/// For each asset that is still in the running, the positions at which the phrase so far can end.
type Ends = Vec<(DocId, FixedBitSet)>;

/// Calls `add` once for each of a segment's `count` assets that has the phrase, with how often it
/// does.
pub(super) fn occurrences(
    text: &Text,
    count: usize,
    pattern: &Pattern,
    budget: &mut Budget,
    mut add: impl FnMut(DocId, u32),
) -> Result<(), Error> {
    let candidates = with_every_word(text, count, pattern, budget)?;
    let mut ends: Ends = candidates
        .ones()
        .map(|doc| (doc as DocId, FixedBitSet::new()))
        .collect();
    for (index, word) in pattern.words.iter().enumerate() {
        if !ends.is_empty() {
            let slop = (index > 0).then_some(usize::from(pattern.slop));
            ends = extended(text, &ends, word, slop, budget)?;
        }
    }
    for (doc, positions) in ends {
        add(doc, positions.count_ones(..) as u32);
    }
    Ok(())
}

fn with_every_word(
    text: &Text,
    count: usize,
    pattern: &Pattern,
    budget: &mut Budget,
) -> Result<FixedBitSet, Error> {
    // Those with a long fixed start go first, as they are quick to find and rule out the most.
    let mut words: Vec<_> = pattern.words.iter().collect();
    words.sort_by_key(|word| Reverse(word.find(['*', '?']).unwrap_or(usize::MAX)));
    let mut candidates = FixedBitSet::with_capacity(count);
    candidates.insert_range(..);
    for word in words {
        if !candidates.is_clear() {
            let mut docs = FixedBitSet::with_capacity(count);
            each_posting(text, word, budget, |doc, _| docs.insert(doc as usize))?;
            candidates.intersect_with(&docs);
        }
    }
    Ok(candidates)
}

/// The ends after one more word. The first word has no `slop`, and may be anywhere.
fn extended(
    text: &Text,
    ends: &Ends,
    word: &str,
    slop: Option<usize>,
    budget: &mut Budget,
) -> Result<Ends, Error> {
    let mut next: Ends = ends
        .iter()
        .map(|(doc, _)| (*doc, FixedBitSet::new()))
        .collect();
    let mut positions = Vec::new();
    let index = &text.postings;
    text.vocabulary
        .expand(index.terms(), word, budget, |entry, budget| {
            let mut postings = index
                .read_postings_from_terminfo(entry, IndexRecordOption::WithFreqsAndPositions)
                .map_err(failed)?;
            let mut at = 0;
            while postings.doc() != TERMINATED {
                at += ends[at..].partition_point(|(doc, _)| *doc < postings.doc());
                let Some((doc, before)) = ends.get(at) else {
                    break;
                };
                if *doc != postings.doc() {
                    postings.seek(*doc);
                    continue;
                }
                postings.positions(&mut positions);
                budget.spend(10 + positions.len())?;
                for position in positions.iter().map(|position| *position as usize) {
                    let follows = |slop| {
                        (position.saturating_sub(slop + 1)..position)
                            .any(|end| before.contains(end))
                    };
                    if slop.is_none_or(follows) {
                        next[at].1.grow_and_insert(position);
                    }
                }
                postings.advance();
            }
            Ok(())
        })?;
    next.retain(|(_, positions)| !positions.is_clear());
    Ok(next)
}
