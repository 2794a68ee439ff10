//! Which column is which.

use ddokit_ddo::{letters, near_miss};

use super::Record;

/// Each column's name, and its other spellings.
const NAMES: [(&str, &[&str]); 12] = [
    ("key", &[]),
    ("did", &[]),
    ("name", &[]),
    ("description", &[]),
    ("author", &[]),
    ("license", &["licence"]),
    ("tags", &["tag"]),
    ("file", &["files"]),
    ("price", &[]),
    ("token", &[]),
    ("timeout", &[]),
    ("allow", &[]),
];
/// A column whose name has one of these was meant to restrict, so it is not ignored.
const RESTRICTIONS: [&str; 18] = [
    "allow",
    "deny",
    "denied",
    "whitelist",
    "blacklist",
    "blocklist",
    "credential",
    "access",
    "permission",
    "private",
    "restrict",
    "timeout",
    "expir",
    "duration",
    "ttl",
    "price",
    "cost",
    "acl",
];

/// The header: for each position, the column that stands there.
pub(super) struct Columns(Vec<Option<&'static str>>);

impl Columns {
    pub(super) fn count_known(cells: &[String]) -> usize {
        cells.iter().filter_map(|title| named(title)).count()
    }

    pub(super) fn is_header(cells: &[String]) -> bool {
        let has = |column| cells.iter().any(|title| named(title) == Some(column));
        has("name") && has("file")
    }

    /// Also gives a warning for each column that is ignored.
    pub(super) fn read(header: &Record) -> Result<(Self, Vec<String>), String> {
        let known = NAMES.map(|(name, _)| name);
        let listed = known.join(", ");
        let row = header.number;
        let mut columns = Self(Vec::new());
        let mut warnings = Vec::new();
        for title in &header.cells {
            let column = named(title);
            let place = format!(
                "row {row}, column \"{:.40}\"",
                ddokit_fetch::printable(title)
            );
            if column.is_some_and(|column| columns.has(column)) {
                return Err(format!("{place}: the header has it twice"));
            }
            columns.0.push(column);
            if column.is_some() || title.is_empty() {
                continue;
            }
            if let Some(meant) = near_miss(title, &known) {
                return Err(format!(
                    "{place}: there is no such column; did you mean {meant}?"
                ));
            }
            if RESTRICTIONS
                .iter()
                .any(|word| letters(title).contains(word))
            {
                return Err(format!(
                    "{place}: it would be ignored, and so restrict nobody; the columns are {listed}"
                ));
            }
            warnings.push(format!("{place}: it is ignored; the columns are {listed}"));
        }
        match ["name", "file"].into_iter().find(|it| !columns.has(it)) {
            Some(missing) => Err(format!("row {row}: the header has no column {missing}")),
            None => Ok((columns, warnings)),
        }
    }

    pub(super) fn has(&self, column: &str) -> bool {
        self.position(column).is_some()
    }

    fn position(&self, column: &str) -> Option<usize> {
        self.0.iter().position(|found| *found == Some(column))
    }

    pub(super) fn width(&self) -> usize {
        self.0.len()
    }

    /// A record's cell, unless it is empty.
    pub(super) fn cell<'a>(&self, record: &'a Record, column: &str) -> Option<&'a str> {
        let position = self.position(column)?;
        let cell = record.cells.get(position).map(String::as_str);
        cell.filter(|cell| !cell.is_empty())
    }
}

fn named(title: &str) -> Option<&'static str> {
    let title = letters(title);
    let is_it = |(name, others): &&(&str, &[&str])| *name == title || others.contains(&&*title);
    NAMES.iter().find(is_it).map(|(name, _)| *name)
}
