//! Which of a segment's assets have a word.

use tantivy::{DocId, schema::IndexRecordOption};

use super::{budget::Budget, failed, snapshot::Text};
use crate::Error;

const STEPS_OF_OPENING_POSTINGS: usize = 30;

/// Calls `take` for each word that fits `word` and each asset that has it.
pub(super) fn each_posting(
    text: &Text,
    word: &str,
    budget: &mut Budget,
    mut take: impl FnMut(DocId, u32),
) -> Result<(), Error> {
    let index = &text.postings;
    text.vocabulary
        .expand(index.terms(), word, budget, |entry, budget| {
            budget.spend(STEPS_OF_OPENING_POSTINGS + entry.doc_freq as usize)?;
            let mut postings = index
                .read_block_postings_from_terminfo(entry, IndexRecordOption::WithFreqs)
                .map_err(failed)?;
            while !postings.docs().is_empty() {
                for (doc, frequency) in postings.docs().iter().zip(postings.freqs()) {
                    take(*doc, *frequency);
                }
                postings.advance();
            }
            Ok(())
        })
}
