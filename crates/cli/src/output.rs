//! Results on stdout; progress, warnings and logs on stderr.

use std::{
    fmt,
    io::{self, Write},
};

use alloy_primitives::B256;
use serde_json::{Value, json};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::{
    filter::Targets,
    fmt::{FmtContext, FormatEvent, FormatFields, format::Writer, layer},
    prelude::*,
    registry::LookupSpan,
};

#[derive(Clone, Copy)]
pub(crate) struct Output {
    pub(crate) json: bool,
}

impl Output {
    /// Prints a result: one line of JSON, or the text.
    pub(crate) fn result(self, json: &Value, text: impl fmt::Display) -> eyre::Result<()> {
        let mut stdout = io::stdout().lock();
        if self.json {
            writeln!(stdout, "{json}")?
        } else {
            writeln!(stdout, "{text}")?
        }
        Ok(())
    }

    /// Prints a document: on one line, or indented.
    pub(crate) fn document(self, json: &Value) -> eyre::Result<()> {
        self.result(json, format_args!("{json:#}"))
    }

    /// Prints an object's members, a line each.
    pub(crate) fn members(self, object: &Value) -> eyre::Result<()> {
        let members = object.as_object().into_iter().flatten();
        self.result(
            object,
            table(members.map(|(key, value)| vec![key.clone(), ddokit_did::json::text(value)])),
        )
    }

    /// Prints a fact that now holds, with the transactions that made it so if any were needed.
    pub(crate) fn done(
        self,
        mut json: Value,
        fact: &str,
        transactions: impl IntoIterator<Item = B256>,
    ) -> eyre::Result<()> {
        let transactions = Vec::from_iter(transactions);
        json["transactions"] = json!(transactions);
        self.result(
            &json,
            transactions.last().map_or_else(
                || format!("{fact} already"),
                |tx| format!("{fact} since {tx}"),
            ),
        )
    }

    /// Only our own crates log, because others' messages may quote URLs. `DDOKIT_LOG` sets the
    /// level.
    pub(crate) fn start_logging(self, server: bool) {
        let level = std::env::var("DDOKIT_LOG")
            .ok()
            .and_then(|level| level.parse().ok())
            .unwrap_or(Level::INFO);
        let lines = layer().with_writer(io::stderr);
        let lines = match (self.json, server) {
            (true, _) => lines.json().flatten_event(true).boxed(),
            (false, true) => lines.with_target(false).boxed(),
            (false, false) => lines.event_format(Terse).boxed(),
        };
        tracing_subscriber::registry()
            .with(lines)
            .with(Targets::new().with_target("ddokit", level))
            .init();
    }
}

/// Lines up rows in columns. Cells may be untrusted text, so control characters are removed.
pub(crate) fn table(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let rows: Vec<Vec<String>> = rows
        .into_iter()
        .map(|row| {
            row.iter()
                .map(|cell| ddokit_fetch::printable(cell))
                .collect()
        })
        .collect();
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let padded: String = row
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect();
        padded.trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub(crate) fn titled_table<const N: usize>(
    titles: [&str; N],
    rows: impl Iterator<Item = Vec<String>>,
) -> String {
    table(std::iter::once(titles.map(str::to_owned).to_vec()).chain(rows))
}

/// A text for [`csv()`]. One that a spreadsheet might read as a number or a date, such as `007`,
/// `1E5` or `2024-01`, gets an apostrophe.
pub(crate) fn text_cell(text: &str) -> String {
    let is_letter = |c: char| c.is_alphabetic() && !"eE".contains(c);
    if text.contains(|c: char| c.is_ascii_digit()) && !text.contains(is_letter) {
        format!("'{text}")
    } else {
        text.to_owned()
    }
}

/// Cells may be untrusted text, so one that a spreadsheet would run as a formula gets an apostrophe.
pub(crate) fn csv(
    titles: &[&str],
    rows: impl Iterator<Item = Vec<String>>,
) -> eyre::Result<String> {
    // In some locales a spreadsheet starts a new cell after a semicolon.
    let as_text = |cell: String| match ddokit_fetch::printable(&cell.replace(';', " ")) {
        cell if cell.starts_with(['=', '+', '-', '@']) => format!("'{cell}"),
        cell => cell,
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(titles)?;
    for row in rows {
        writer.write_record(row.into_iter().map(as_text))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?
        .trim_end()
        .to_owned())
}

/// A message without time or level, for a person at a terminal.
struct Terse;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Terse
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        match *event.metadata().level() {
            Level::ERROR => writer.write_str("error: ")?,
            Level::WARN => writer.write_str("warning: ")?,
            _ => {}
        }
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
