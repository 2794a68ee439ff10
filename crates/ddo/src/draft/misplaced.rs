//! Secrets and credentials in the free-form parts of a draft, where they are known by their shape.

use serde_json::Value;

use super::spelling::letters;
use crate::{Report, json::Path, validate::shape::items_of};

pub(super) const SECRET: &str =
    "would be public; files and their headers are encrypted only in a service's \"files\"";
const RULE: &str = "would be ignored, and so restrict nobody; \"credentials\" belongs at the top of \
                    the draft, or in a service";

/// Searches a member, and all that is below it.
pub(super) fn check(report: &mut Report, key: &str, value: &Value, path: &Path<'_>) {
    if is_secret(&letters(key), value) {
        return report.error(path, SECRET);
    }
    if is_credential(value) {
        return report.error(path, RULE);
    }
    match value {
        Value::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                check(report, "", item, &path.index(index));
            }
        }
        Value::Object(members) => {
            for (key, member) in members {
                check(report, key, member, &path.key(key));
            }
        }
        _ => {}
    }
}

fn is_secret(key: &str, value: &Value) -> bool {
    let entries = || std::iter::once(value).chain(items_of(value));
    let has_text =
        |entry: &Value, part: &str| entry.as_str().is_some_and(|text| text.contains(part));
    let is_telling = match key {
        // A list of plain words, such as a table's columns, is no secret.
        "headers" | "header" => entries().any(|entry| entry.is_object() || has_text(entry, ":")),
        "files" | "file" => entries().any(|entry| has_location(entry) || has_text(entry, "://")),
        "authorization" => ["Bearer ", "Basic "]
            .iter()
            .any(|scheme| has_text(value, scheme)),
        _ => false,
    };
    is_telling || entries().any(is_file)
}

fn is_file(value: &Value) -> bool {
    let kind = value["type"].as_str().map(letters).unwrap_or_default();
    matches!(kind.as_str(), "url" | "ipfs" | "arweave") && has_location(value)
}

fn has_location(value: &Value) -> bool {
    ["url", "hash", "transactionId"]
        .iter()
        .any(|key| value[key].is_string())
}

fn is_credential(value: &Value) -> bool {
    value["type"] == "address" && value["values"].is_array()
}
