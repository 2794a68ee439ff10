//! An asset as a document of the index.

use ddokit_query::{Field, MAX_SLOP, TextField};
use tantivy::{
    TantivyDocument,
    schema::{self, FAST, INDEXED, IndexRecordOption, Schema, TextFieldIndexing, TextOptions},
    tokenizer::{Token, TokenStream, Tokenizer},
};

use crate::{
    cache::{COLUMNS, Searchable, TERMS},
    db::Cell,
};

pub(super) const KEY: &str = "key";
pub(super) const REPLY_BYTES: &str = "reply_bytes";
pub(super) const NAME_LENGTH: &str = "name_length";
/// The first digits of the DID, as a number. Sorting by it needs no look-up of text.
pub(super) const DID_START: &str = "did_start";
/// 1 for an OEP-7 or v3 asset.
pub(super) const IS_EARLIER: &str = "is_earlier";
pub(super) const TOKENIZER: &str = "words";

/// The index's fields.
#[derive(Clone)]
pub(super) struct Layout {
    pub(super) schema: Schema,
    /// `KEY`, `REPLY_BYTES`, `NAME_LENGTH`, `DID_START` and `IS_EARLIER`.
    pub(super) own: [schema::Field; 5],
    values: Vec<(Field, schema::Field)>,
    texts: [schema::Field; TextField::ALL.len()],
}

/// The fields that have values, and their names in the index.
pub(super) fn stored_fields() -> impl Iterator<Item = (Field, &'static str)> {
    COLUMNS.into_iter().chain(TERMS)
}

pub(super) fn is_numeric(field: Field) -> bool {
    field.is_number() || field.is_time()
}

impl Layout {
    pub(super) fn new() -> Self {
        let mut builder = Schema::builder();
        let own = [
            builder.add_i64_field(KEY, INDEXED | FAST),
            builder.add_i64_field(REPLY_BYTES, FAST),
            builder.add_i64_field(NAME_LENGTH, FAST),
            builder.add_i64_field(DID_START, FAST),
            builder.add_i64_field(IS_EARLIER, FAST),
        ];
        let mut values = Vec::new();
        for (field, name) in stored_fields() {
            let column = if is_numeric(field) {
                builder.add_i64_field(name, FAST)
            } else {
                builder.add_bytes_field(name, FAST)
            };
            values.push((field, column));
        }
        let indexing = TextFieldIndexing::default()
            .set_tokenizer(TOKENIZER)
            .set_index_option(IndexRecordOption::WithFreqsAndPositions);
        let options = TextOptions::default().set_indexing_options(indexing);
        let texts = TextField::ALL.map(|field| {
            builder.add_text_field(&format!("words_{}", field.letter()), options.clone())
        });
        Self {
            schema: builder.build(),
            own,
            values,
            texts,
        }
    }

    pub(super) fn text(&self, field: TextField) -> schema::Field {
        self.texts[field as usize]
    }

    pub(super) fn document(&self, asset: &Searchable) -> TantivyDocument {
        let [key, reply_bytes, name_length, did_start, is_earlier] = self.own;
        let mut document = TantivyDocument::new();
        document.add_i64(key, asset.key.number());
        document.add_i64(reply_bytes, asset.reply_bytes as i64);
        for (field, value) in &asset.values {
            let column = self.values.iter().find(|(known, _)| known == field);
            match (column, value) {
                (Some((_, column)), Cell::Int(number)) => document.add_i64(*column, *number),
                (Some((_, column)), Cell::Text(text)) => {
                    document.add_bytes(*column, text.as_bytes())
                }
                _ => {}
            }
            match (field, value) {
                (Field::Name, Cell::Text(name)) => {
                    document.add_i64(name_length, name.chars().count() as i64)
                }
                (Field::Did, Cell::Text(did)) => document.add_i64(did_start, start_of(did)),
                (Field::Generation, Cell::Text(name))
                    if !["", ddokit_query::V4].contains(&name.as_str()) =>
                {
                    document.add_i64(is_earlier, 1)
                }
                _ => {}
            }
        }
        let mut texts = TextField::ALL.map(|_| String::new());
        for value in asset
            .words
            .split(" 0")
            .map(|value| value.trim_start_matches([' ', '0']))
        {
            let field = TextField::ALL
                .iter()
                .find(|field| value.starts_with(field.letter()));
            if let Some(field) = field {
                texts[*field as usize].extend([value, " 0 "]);
            }
        }
        for (field, text) in self.texts.iter().zip(texts) {
            document.add_text(*field, text);
        }
        document
    }
}

fn start_of(did: &str) -> i64 {
    let digits = did.trim_start_matches("did:op:").bytes().chain([0; 8]);
    digits
        .take(8)
        .fold(0, |number, digit| number << 8 | i64::from(digit))
}

/// Reads the form of [`ddokit_query::index_words`]. It puts two values so far apart that no phrase
/// spans them.
#[derive(Clone, Default)]
pub(super) struct Words(Token);

pub(super) struct WordStream<'a> {
    words: std::str::Split<'a, char>,
    token: &'a mut Token,
    next_position: usize,
}

impl Tokenizer for Words {
    type TokenStream<'a> = WordStream<'a>;

    fn token_stream<'a>(&'a mut self, text: &'a str) -> WordStream<'a> {
        self.0.reset();
        WordStream {
            words: text.split(' '),
            token: &mut self.0,
            next_position: 0,
        }
    }
}

impl TokenStream for WordStream<'_> {
    fn advance(&mut self) -> bool {
        for word in self.words.by_ref() {
            let Some(word) = word.get(1..).filter(|word| !word.is_empty()) else {
                self.next_position += usize::from(MAX_SLOP) + 1;
                continue;
            };
            word.clone_into(&mut self.token.text);
            self.token.position = self.next_position;
            self.next_position += 1;
            return true;
        }
        false
    }

    fn token(&self) -> &Token {
        self.token
    }

    fn token_mut(&mut self) -> &mut Token {
        self.token
    }
}
