//! From a table's records to the assets that they describe.

use std::path::Path;

use ddokit_client::{AssetId, Draft, Price};
use ddokit_ddo::parse_address;
use unicode_normalization::UnicodeNormalization;

use super::{Record, columns::Columns};
use crate::{
    description::{self, Description},
    numbers,
};

const METADATA_COLUMNS: [&str; 5] = ["name", "description", "author", "license", "tags"];

/// One asset of a table.
pub(crate) struct Row {
    pub(crate) number: usize,
    pub(crate) key: Option<String>,
    pub(crate) draft: Draft,
    /// Whether the table has prices, and this row none.
    pub(crate) ends_offers: bool,
    /// The table's columns that are members of the metadata.
    pub(crate) stated_metadata: Vec<&'static str>,
}

#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub(super) columns: &'a Columns,
    pub(super) directory: &'a Path,
    pub(super) author: &'a str,
    pub(super) decimal_mark: Option<char>,
}

/// A column, and what is wrong in it.
type Problem = (&'static str, String);

impl Reader<'_> {
    /// The rows that have no problem, and every problem of the others.
    pub(super) fn read_all(mut self, records: &[Record]) -> (Vec<Row>, Vec<String>) {
        let prices = records
            .iter()
            .filter_map(|it| self.columns.cell(it, "price"));
        let mut marks: Vec<_> = prices.filter_map(numbers::only_mark).collect();
        marks.dedup();
        if let ([mark], None) = (&marks[..], self.decimal_mark) {
            self.decimal_mark = Some(*mark);
        }
        let mut rows = Vec::new();
        let mut problems = Vec::new();
        for record in records {
            let number = record.number;
            if record.cells.len() > self.columns.width() {
                problems.push(format!(
                    "row {number}: it has more cells than the header; put quotes around a cell \
                     that has the separator in it"
                ));
                continue;
            }
            match self.read(record) {
                Ok(row) => rows.push(row),
                Err(found) => problems.extend(found.into_iter().map(|(column, problem)| {
                    format!(
                        "row {number}, column {column}: {}",
                        ddokit_fetch::printable(&problem)
                    )
                })),
            }
        }
        (rows, problems)
    }

    fn read(self, record: &Record) -> Result<Row, Vec<Problem>> {
        let cell = |column| self.columns.cell(record, column);
        let mut problems = Vec::new();
        let mut required = |column| {
            if self.columns.has(column) && cell(column).is_none() {
                problems.push((column, "it is empty".to_owned()));
            }
            cell(column)
        };
        let name = required("name").unwrap_or_default();
        let about = required("description").unwrap_or(name);
        let author = required("author").unwrap_or(self.author);
        let files = required("file").unwrap_or_default().lines();
        let files = files.filter(|line| !line.trim().is_empty());
        let files = files.map(|line| description::file(line, self.directory));
        let files = files.collect::<Result<_, _>>().map_err(|it| ("file", it));
        let timeout = cell("timeout").map(description::timeout).transpose();
        let allow = cell("allow").map(description::allowed).transpose();
        let id = cell("did")
            .map(|text| AssetId::try_from(&text.parse()?))
            .transpose();
        for column in ["key"].into_iter().chain(METADATA_COLUMNS) {
            if cell(column)
                .is_some_and(|it| it.contains(|c: char| c.is_control() && !c.is_whitespace()))
            {
                problems.push((
                    column,
                    "it has a control character; the encoding may be wrong".to_owned(),
                ));
            }
        }
        // A Mac may save an accent apart from its letter.
        let composed = |text: &str| text.nfc().collect::<String>();
        let asset = Description {
            id: noted(id.map_err(|it| ("did", it.to_string())), &mut problems),
            name: composed(name),
            description: composed(about),
            author: composed(author),
            license: cell("license").map(composed),
            tags: description::tags(&composed(cell("tags").unwrap_or_default())),
            files: noted(files, &mut problems),
            price: noted(self.price(cell("price"), cell("token")), &mut problems),
            timeout: noted(timeout.map_err(|it| ("timeout", it)), &mut problems),
            allow: noted(allow.map_err(|it| ("allow", it)), &mut problems),
        };
        if !problems.is_empty() {
            return Err(problems);
        }
        Ok(Row {
            number: record.number,
            key: cell("key").map(str::to_owned),
            ends_offers: asset.price.is_none() && self.columns.has("price"),
            stated_metadata: Vec::from_iter(
                METADATA_COLUMNS
                    .into_iter()
                    .filter(|it| self.columns.has(it)),
            ),
            draft: asset
                .draft()
                .map_err(|it| vec![("description", it.to_string())])?,
        })
    }

    fn price(self, amount: Option<&str>, token: Option<&str>) -> Result<Option<Price>, Problem> {
        let Some(amount) = amount.filter(|it| !it.eq_ignore_ascii_case("none")) else {
            return Ok(None);
        };
        if amount.eq_ignore_ascii_case("free") {
            return Ok(Some(Price::Free));
        }
        let amount = self.amount(amount).map_err(|problem| ("price", problem))?;
        let lacks_token = match &*amount {
            "0" => ("price", "for an amount of 0, write free".to_owned()),
            _ => (
                "token",
                "a price needs the address of the token to pay in".to_owned(),
            ),
        };
        let token = parse_address(token.ok_or(lacks_token)?);
        let token = token.map_err(|error| ("token", error.to_string()))?;
        let price = Price::of(&amount, token).map_err(|error| ("price", error.to_string()));
        price.map(Some)
    }

    fn amount(self, text: &str) -> Result<String, String> {
        match ['.', ','].map(|mark| numbers::with_mark(text, mark)) {
            [Some(point), Some(comma)] if point != comma => match self.decimal_mark {
                Some('.') => Ok(point),
                Some(_) => Ok(comma),
                None => Err(format!(
                    "{text} is ambiguous, and may be {point} or {comma}; give --decimal-mark point \
                     or --decimal-mark comma"
                )),
            },
            [Some(number), _] | [_, Some(number)] => Ok(number),
            [None, None] => Err(format!(
                "{text:.50} is no price; write free, or a number alone, such as 2.5"
            )),
        }
    }
}

fn noted<T: Default>(outcome: Result<T, Problem>, problems: &mut Vec<Problem>) -> T {
    outcome
        .map_err(|problem| problems.push(problem))
        .unwrap_or_default()
}
