//! Telling which known word a misspelt one was meant to be.

/// The known word that `word` is closest to, if it is close enough to be a slip. Letter case and
/// separators do not count.
pub fn near_miss<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let word = letters(word);
    let distance = |candidate: &str| {
        let candidate = letters(candidate);
        // Short words are only a letter away from other real words.
        let allowed = match candidate.len() {
            0..4 => 0,
            4..9 => 1,
            _ => 2,
        };
        // Comparing the lengths first bounds the work for a very long word.
        (word.len().abs_diff(candidate.len()) <= allowed)
            .then(|| strsim::osa_distance(&word, &candidate))
            .filter(|distance| *distance <= allowed)
    };
    known
        .iter()
        .filter_map(|candidate| Some((distance(candidate)?, *candidate)))
        .min()
        .map(|(_, candidate)| candidate)
}

/// The word in lower case, without separators.
pub fn letters(word: &str) -> String {
    word.chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}
