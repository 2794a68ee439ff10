//! Secrets and credentials in the free-form parts of a draft, where they are known by their shape.

use serde_json::Value;

use super::spelling::letters;
use crate::{Report, access::ACCESS_LIST, json::Path, parse_address, validate::shape::items_of};

pub(super) const SECRET: &str = "would be public; files and their headers are encrypted only in a service's \"files\", and a \
     public sample belongs in \"metadata.links\"";
const RULE: &str = "would be ignored, and so restrict nobody; \"credentials\" belongs at the top of \
                    the draft, or in a service";

const COMPUTE_RULE: &str =
    "would be ignored, and so restrict nobody; it belongs in a service's \"compute\"";

/// Searches a member, and all that is below it.
pub(super) fn check(report: &mut Report, key: &str, value: &Value, path: &Path<'_>) {
    if is_secret(&letters(key), value) {
        return report.error(path, SECRET);
    }
    if is_credential(value)
        || is_account_list(&letters(key), value)
        || key.starts_with("match_") && value == "all"
    {
        return report.error(path, RULE);
    }
    if key.starts_with("publisherTrusted") || key == "allowRawAlgorithm" {
        return report.error(path, COMPUTE_RULE);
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
        "files" | "file" => entries()
            .any(|entry| has_location(entry) || has_text(entry, "://") || is_content_id(entry)),
        "s3access" | "secretaccesskey" => !value.is_null(),
        "authorization" => ["Bearer ", "Basic "]
            .iter()
            .any(|scheme| has_text(value, scheme)),
        _ => false,
    };
    is_telling || entries().any(is_file) || has_login(value)
}

/// Whether it is a URL with a user name or password.
pub(super) fn has_login(value: &Value) -> bool {
    let url = value
        .as_str()
        .and_then(|text| text.parse::<url::Url>().ok());
    url.is_some_and(|url| !url.username().is_empty() || url.password().is_some())
}

pub(super) fn is_content_id(value: &Value) -> bool {
    let text = value.as_str().unwrap_or_default();
    text.len() >= 46 && ["Qm", "baf"].iter().any(|start| text.starts_with(start))
}

fn is_account_list(key: &str, value: &Value) -> bool {
    let is_address = |item: &Value| {
        item.as_str()
            .is_some_and(|text| parse_address(text).is_ok())
    };
    let words = [
        "allow",
        "deny",
        "denied",
        "whitelist",
        "blacklist",
        "blocklist",
        "authori",
    ];
    words.iter().any(|word| key.contains(word)) && items_of(value).iter().any(is_address)
}

fn is_file(value: &Value) -> bool {
    let kind = value["type"].as_str().map(letters).unwrap_or_default();
    matches!(kind.as_str(), "url" | "ipfs" | "arweave" | "graphql") && has_location(value)
}

fn has_location(value: &Value) -> bool {
    ["url", "hash", "transactionId"]
        .iter()
        .any(|key| value[key].is_string())
}

fn is_credential(value: &Value) -> bool {
    (value["type"] == "address" && value["values"].is_array()) || value["type"] == ACCESS_LIST
}
