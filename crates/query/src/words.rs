//! Text as words. Documents and queries go through the same steps here, so that they match.

use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

use crate::TextField;

/// The largest [`Pattern::slop`].
#[doc(hidden)]
pub const MAX_SLOP: u8 = 16;
const MAX_WORD_CHARS: usize = 80;
const MAX_INDEXED_WORDS: usize = 20_000;
// Decomposing can triple a text.
const MAX_INDEXED_BYTES: usize = 512 << 10;

/// Words that must follow one another in a field.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pattern {
    /// At least one. Each has only letters, digits and marks, `*` for any run of them, and `?` for
    /// any one.
    pub words: Vec<String>,
    /// How many other words may come between two of them.
    pub slop: u8,
}

/// A document's words, each behind its field's letter, separated by spaces. A lone `0` keeps two
/// values apart.
pub fn index_words<'a>(values: impl IntoIterator<Item = (TextField, &'a str)>) -> String {
    let mut index = String::new();
    let mut words_left = MAX_INDEXED_WORDS;
    for (field, text) in values {
        each_word(text.chars().map(|c| (c, false)), |word| {
            if words_left > 0 && index.len() + word.len() <= MAX_INDEXED_BYTES {
                index.push(field.letter());
                index.push_str(word);
                index.push(' ');
                words_left -= 1;
            }
        });
        index.push_str("0 ");
    }
    index.trim_end().to_owned()
}

pub(crate) fn split(text: impl Iterator<Item = (char, bool)>) -> Vec<String> {
    let mut words = Vec::new();
    each_word(text, |word| words.push(word.to_owned()));
    words
}

/// Lower-cases, drops accents, and splits at all that is neither letter nor digit. A character that
/// is paired with `true` is a wildcard. Chinese and Japanese have no spaces, so each of their
/// characters is a word.
fn each_word(text: impl Iterator<Item = (char, bool)>, mut take: impl FnMut(&str)) {
    let mut word = String::new();
    let mut length = 0;
    let mut feed = |c: char, wild: bool| {
        let is_own_word = matches!(
            c,
            '\u{3040}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}' | '\u{20000}'..='\u{2ffff}'
        );
        let joins = wild || (!is_own_word && (c.is_alphanumeric() || is_combining_mark(c)));
        if joins && length < MAX_WORD_CHARS && !(c == '*' && word.ends_with('*')) {
            word.push(c);
            length += 1;
        } else if !joins {
            if length > 0 {
                take(&word);
            }
            if is_own_word {
                take(c.encode_utf8(&mut [0; 4]));
            }
            word.clear();
            length = 0;
        }
    };
    for (c, wild) in text {
        if c.is_ascii() {
            feed(c.to_ascii_lowercase(), wild);
        } else {
            c.nfkd()
                .filter(|part| !matches!(part, '\u{300}'..='\u{36f}'))
                .flat_map(char::to_lowercase)
                .for_each(|part| feed(part, false));
        }
    }
    feed(' ', false);
}
