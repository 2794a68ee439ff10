//! From a file's bytes to its header and records.

use ddokit_did::json;
use encoding_rs::Encoding;

use super::{Record, columns::Columns};

const SEPARATORS: [u8; 4] = *b",;\t|";
/// How far down the header may be.
const MAX_TITLE_ROWS: usize = 100;
/// Added as a last row. If it does not come back as one, a quote was left open.
const END: &str = "\0";

/// A legacy code page is not guessed, because a wrong letter would be published for good.
pub(super) fn decode(bytes: &[u8], named: Option<&'static Encoding>) -> Result<String, String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err("it is a workbook; save or export its sheet as CSV".to_owned());
    }
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    let is_unicode = marked.is_some() || bytes.contains(&0) || str::from_utf8(bytes).is_ok();
    let text = match named.filter(|_| !is_unicode) {
        Some(encoding) => match encoding.decode(bytes) {
            (text, _, false) => text.into_owned(),
            _ => return Err(format!("it is not in {}", encoding.name())),
        },
        None if is_unicode => json::decode(bytes)?,
        None => json::decode(bytes).map_err(|reason| {
            format!("{reason} (in Excel, \"CSV UTF-8\"), or name it, as in --encoding windows-1252")
        })?,
    };
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The separator is the one that gives a header.
pub(super) fn split(text: &str) -> Result<(Record, Vec<Record>), String> {
    let text = text.trim_end_matches(['\u{1a}', '\n']);
    let mut best: Option<(usize, Vec<Record>)> = None;
    for separator in SEPARATORS {
        let mut records = records(text, separator)?;
        let known = |record: &Record| Columns::count_known(&record.cells);
        let titles = records.iter().take(MAX_TITLE_ROWS);
        let is_header = |record: &Record| Columns::is_header(&record.cells);
        // Failing that, the likeliest row, so that its error names what it lacks.
        let likeliest = || {
            titles
                .clone()
                .enumerate()
                .rev()
                .max_by_key(|(_, it)| known(it))
        };
        let position = titles.clone().position(is_header);
        let Some(position) = position.or_else(|| Some(likeliest()?.0)) else {
            continue;
        };
        let count = known(&records[position]);
        if count > best.as_ref().map_or(0, |(most, _)| *most) {
            best = Some((count, records.split_off(position)));
        }
    }
    let Some((_, mut records)) = best else {
        return Err(
            "it has no header; its first row needs the columns name and file, with commas, \
                    semicolons or tabs between them"
                .to_owned(),
        );
    };
    if let Some(last) = records.pop().filter(|last| last.cells != [END]) {
        return Err(format!(
            "row {}: a quote is opened and never closed",
            last.number
        ));
    }
    let header = records.remove(0);
    // Tables that were joined repeat their header.
    records.retain(|record| record.cells != header.cells);
    Ok((header, records))
}

fn records(text: &str, separator: u8) -> Result<Vec<Record>, String> {
    let text = format!("{text}\n{END}");
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut records = Vec::new();
    let mut number = 0;
    for record in reader.records() {
        let record = record.map_err(|error| error.to_string())?;
        // The reader skips empty lines, and a spreadsheet counts them.
        let start = record.position().map_or(0, |it| it.byte() as usize);
        number += 1 + text[start..].bytes().take_while(|it| *it == b'\n').count();
        let mut cells: Vec<_> = record.iter().map(cell).collect();
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        if !cells.is_empty() {
            records.push(Record { number, cells });
        }
    }
    Ok(records)
}

/// Without the space around it, or the formula that keeps a spreadsheet from reading it as a
/// number.
fn cell(text: &str) -> String {
    let text = text.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}".contains(c));
    let inner = text.strip_circumfix("=\"", '"');
    inner
        .filter(|it| !it.contains('"'))
        .unwrap_or(text)
        .to_owned()
}
