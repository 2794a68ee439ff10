//! Scoring by BM25. A phrase, or all the words that a wildcard stands for, count as one term.

use ddokit_query::{Pattern, TextField};
use fixedbitset::FixedBitSet;
use tantivy::DocId;

use super::{
    budget::Budget,
    matches::Matches,
    phrase,
    postings::each_posting,
    snapshot::{Snapshot, Text},
};
use crate::Error;

/// Lucene's values. The first says how soon repeating a word stops helping, and the second how much
/// a long field counts against it.
const K1: f32 = 1.2;
const B: f32 = 0.75;

impl Snapshot {
    /// The rarity of the pattern is taken over all the fields together. With one for each, a word
    /// that is rare in descriptions would count for more there than in a name.
    pub(super) fn text_matches(
        &self,
        pattern: &Pattern,
        fields: &[(TextField, f64)],
        budget: &mut Budget,
    ) -> Result<Matches, Error> {
        let mut assets = FixedBitSet::with_capacity(self.len());
        let mut scores = vec![0.0; self.len()];
        for placed in &self.segments {
            for &(field, weight) in fields {
                let text = placed.segment.text(field);
                let mean_length = self.mean_lengths[field as usize];
                let add = |doc: DocId, frequency: u32| {
                    let length = text.lengths.fieldnorm(doc) as f32 / mean_length;
                    let frequency = frequency as f32;
                    let saturated =
                        frequency * (K1 + 1.0) / (frequency + K1 * (1.0 - B + B * length));
                    assets.insert(placed.number(doc));
                    scores[placed.number(doc)] += weight as f32 * saturated;
                };
                match &pattern.words[..] {
                    [word] => occurrences(text, placed.numbers.len(), word, budget, add)?,
                    _ => phrase::occurrences(text, placed.numbers.len(), pattern, budget, add)?,
                }
            }
        }
        assets.intersect_with(&self.live);
        let all = self.live.count_ones(..) as f32;
        let matching = assets.count_ones(..) as f32;
        let rarity = (1.0 + (all - matching + 0.5) / (matching + 0.5)).ln();
        assets.ones().for_each(|number| scores[number] *= rarity);
        budget.spend(self.len() / 8)?;
        Ok(Matches {
            assets,
            scores: Some(scores),
        })
    }
}

/// Calls `add` once for each of a segment's `count` assets that has the word, with how often it does.
fn occurrences(
    text: &Text,
    count: usize,
    word: &str,
    budget: &mut Budget,
    mut add: impl FnMut(DocId, u32),
) -> Result<(), Error> {
    if !word.contains(['*', '?']) {
        return each_posting(text, word, budget, add);
    }
    let mut frequencies = Vec::new();
    each_posting(text, word, budget, |doc, frequency| {
        frequencies.resize(count, 0);
        frequencies[doc as usize] += frequency;
    })?;
    for (doc, frequency) in (0..).zip(frequencies) {
        if frequency > 0 {
            add(doc, frequency);
        }
    }
    Ok(())
}
