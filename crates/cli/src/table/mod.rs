//! A catalogue as a table that a spreadsheet has saved.

mod columns;
mod grid;
mod rows;

use std::path::Path;

use clap::{Args, ValueEnum};
use encoding_rs::Encoding;

pub(crate) use self::rows::Row;
use crate::input;

/// What a table itself may leave open.
#[derive(Args)]
#[command(next_help_heading = "Tables")]
pub(crate) struct Dialect {
    /// The code page of a table that is not in UTF-8 or UTF-16, such as windows-1252 or macintosh
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// The decimal mark of its prices, where one such as 1,250 leaves it open
    #[arg(long, value_name = "MARK")]
    decimal_mark: Option<DecimalMark>,
}

#[derive(Clone, Copy, ValueEnum)]
enum DecimalMark {
    Point,
    Comma,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected a name such as windows-1252, windows-1251, macintosh or shift_jis")
}

/// One row that is not empty.
struct Record {
    /// As a spreadsheet numbers it.
    number: usize,
    cells: Vec<String>,
}

/// What a table holds.
pub(crate) struct Table {
    pub(crate) rows: Vec<Row>,
    /// Each with its row and column.
    pub(crate) problems: Vec<String>,
    pub(crate) warnings: Vec<String>,
}

/// `author` is for a table that has no such column. The error is about the whole table.
pub(crate) fn read(path: &Path, dialect: &Dialect, author: &str) -> eyre::Result<Table> {
    let about_the_file = |reason| input::file_error(path, reason);
    let text = grid::decode(&input::bytes(path)?, dialect.encoding).map_err(about_the_file)?;
    let (header, records) = grid::split(&text).map_err(about_the_file)?;
    let (columns, warnings) = columns::Columns::read(&header).map_err(about_the_file)?;
    let reader = rows::Reader {
        columns: &columns,
        directory: path.parent().unwrap_or(Path::new("")),
        author,
        decimal_mark: dialect.decimal_mark.map(|mark| match mark {
            DecimalMark::Point => '.',
            DecimalMark::Comma => ',',
        }),
    };
    let (rows, problems) = reader.read_all(&records);
    Ok(Table {
        rows,
        problems,
        warnings,
    })
}
