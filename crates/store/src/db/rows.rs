//! What a query returns. A column is read by its name and as one type, and any other content is an
//! error that names the table.

use super::{Cell, FromCell};
use crate::Error;

/// The rows that a query found.
pub(crate) struct Rows {
    pub(super) table: &'static str,
    /// May be empty if there are no rows.
    pub(super) columns: Vec<String>,
    pub(super) cells: Vec<Vec<Cell>>,
}

/// One of those rows.
pub(crate) struct Row<'a> {
    table: &'static str,
    columns: &'a [String],
    cells: Vec<Cell>,
}

impl Rows {
    /// Turns each row into a value.
    pub(crate) fn map<T>(
        self,
        mut read: impl FnMut(&mut Row<'_>) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let Self {
            table,
            columns,
            cells,
        } = self;
        cells
            .into_iter()
            .map(|cells| {
                read(&mut Row {
                    table,
                    columns: &columns,
                    cells,
                })
            })
            .collect()
    }

    /// One column of each row.
    pub(crate) fn column<T: FromCell>(self, column: &'static str) -> Result<Vec<T>, Error> {
        self.map(|row| row.get(column))
    }

    /// One column of the first row, if there is a row.
    pub(crate) fn optional<T: FromCell>(self, column: &'static str) -> Result<Option<T>, Error> {
        Ok(self.column(column)?.into_iter().next())
    }

    /// One column of the row that an aggregate such as `COUNT(*)` always returns.
    pub(crate) fn single<T: FromCell>(self, column: &'static str) -> Result<T, Error> {
        let table = self.table;
        let no_row = || Error::Database(format!("a query of {table} returned no row"));
        self.optional(column)?.ok_or_else(no_row)
    }
}

impl Row<'_> {
    /// Takes a column's value out of the row, so each column can be read once.
    pub(crate) fn get<T: FromCell>(&mut self, column: &str) -> Result<T, Error> {
        let table = self.table;
        let Some(index) = self.columns.iter().position(|name| name == column) else {
            return Err(Error::Database(format!(
                "a query of {table} has no column {column}"
            )));
        };
        let cell = std::mem::take(&mut self.cells[index]);
        T::from_cell(cell).ok_or_else(|| Error::damaged(table, column, T::EXPECTED))
    }
}
