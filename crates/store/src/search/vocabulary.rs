//! Finding the words of a field that a pattern's word stands for.

use std::sync::OnceLock;

use memchr::memmem::Finder;
use tantivy::{postings::TermInfo, termdict::TermDictionary};
use wildmatch::WildMatch;

use super::{budget::Budget, failed};
use crate::Error;

/// A list may take this much, and that much more for each asset. A DID's digits take 65 bytes.
const BASE_BYTES: usize = 256 << 10;
const BYTES_FOR_AN_ASSET: usize = 96;
const BYTES_SCANNED_IN_A_STEP: usize = 32;
const STEPS_OF_A_WORD: usize = 20;

/// A field's words in one segment.
///
/// A word that starts with a wildcard has to be compared with all of them. That is a hundred times
/// as fast in a plain list as in the dictionary, so the first such search makes one.
pub(super) struct Vocabulary {
    max_bytes: usize,
    /// Each word with a space after it. `None` if that would be too long.
    list: OnceLock<Option<Vec<u8>>>,
}

impl Vocabulary {
    pub(super) fn new(assets: u32) -> Self {
        Self {
            max_bytes: BASE_BYTES + BYTES_FOR_AN_ASSET * assets as usize,
            list: OnceLock::new(),
        }
    }

    /// Calls `take` with the entry of each word that fits `word`, which may have wildcards.
    pub(super) fn expand(
        &self,
        dictionary: &TermDictionary,
        word: &str,
        budget: &mut Budget,
        mut take: impl FnMut(&TermInfo, &mut Budget) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut look_up = |word: &[u8], budget: &mut Budget| {
            budget.spend(STEPS_OF_A_WORD)?;
            let entry = dictionary.get(word).map_err(failed)?;
            entry.map_or(Ok(()), |entry| take(&entry, budget))
        };
        let parts: Vec<_> = word.split(['*', '?']).collect();
        if parts.len() == 1 {
            return look_up(word.as_bytes(), budget);
        }
        let pattern = WildMatch::new(word);
        let fits = |word: &[u8]| str::from_utf8(word).is_ok_and(|word| pattern.matches(word));
        let start = parts[0].as_bytes();
        let longest = parts.iter().max_by_key(|part| part.len()).unwrap_or(&"");

        if start.is_empty()
            && !longest.is_empty()
            && let Some(list) = self.list(dictionary, budget)?
        {
            budget.spend(list.len() / BYTES_SCANNED_IN_A_STEP)?;
            let finder = Finder::new(longest);
            let mut rest = list;
            while let Some(at) = finder.find(rest) {
                let from = memchr::memrchr(b' ', &rest[..at]).map_or(0, |space| space + 1);
                let to = at + memchr::memchr(b' ', &rest[at..]).unwrap_or_default();
                budget.spend(STEPS_OF_A_WORD)?;
                if fits(&rest[from..to]) {
                    look_up(&rest[from..to], budget)?;
                }
                rest = &rest[to + 1..];
            }
            return Ok(());
        }

        let mut words = dictionary.range().ge(start).into_stream().map_err(failed)?;
        while words.advance() && words.key().starts_with(start) {
            budget.spend(STEPS_OF_A_WORD + words.key().len())?;
            if fits(words.key()) {
                take(words.value(), budget)?;
            }
        }
        Ok(())
    }

    fn list(
        &self,
        dictionary: &TermDictionary,
        budget: &mut Budget,
    ) -> Result<Option<&[u8]>, Error> {
        if let Some(list) = self.list.get() {
            return Ok(list.as_deref());
        }
        let mut list = Vec::new();
        let mut words = dictionary.stream().map_err(failed)?;
        while list.len() <= self.max_bytes && words.advance() {
            budget.spend(words.key().len())?;
            list.extend_from_slice(words.key());
            list.push(b' ');
        }
        list.shrink_to_fit();
        let list = (list.len() <= self.max_bytes).then_some(list);
        Ok(self.list.get_or_init(|| list).as_deref())
    }
}
