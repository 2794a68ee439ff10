//! `metadata.additionalInformation`, whose members are the publisher's own.

use std::collections::VecDeque;

use serde_json::Value;

use crate::field::bare;

const FIELD: &str = "metadata.additionalInformation";
/// Of an asset's members and list entries, those nearest the top come first.
const MAX_VALUES: usize = 256;
/// A name may have any number of dots.
const MAX_DEPTH: usize = 8;

/// What an asset is found by: the path of each member that has a value, and `path=value` for each
/// string, number and flag. A list stands for each of its entries, as in Elasticsearch.
pub fn information_terms(information: &Value) -> Vec<String> {
    let mut terms = Vec::new();
    let mut queue = VecDeque::from([(String::new(), information)]);
    let mut room = MAX_VALUES;
    while let Some((path, value)) = queue.pop_front() {
        let before = queue.len();
        match value {
            Value::Null => {}
            Value::Array(items) => {
                queue.extend(items.iter().take(room).map(|item| (path.clone(), item)))
            }
            Value::Object(members) => {
                let below = |(name, value)| (format!("{path:.256}.{name:.256}"), value);
                queue.extend(members.iter().take(room).map(below));
            }
            scalar => {
                let text = scalar
                    .as_str()
                    .map_or_else(|| scalar.to_string(), |it| format!("{it:.256}"));
                terms.push(term(&path, Some(&text)));
                let parents = path
                    .match_indices('.')
                    .take(MAX_DEPTH)
                    .map(|(dot, _)| &path[..dot]);
                terms.extend(parents.chain([&*path]).map(|path| term(path, None)));
            }
        }
        room -= queue.len() - before;
    }
    terms.sort();
    terms.dedup();
    terms
}

/// The path of the member that a field's name means, if it means one.
pub(crate) fn path_of(name: &str) -> Option<&str> {
    let path = bare(name).strip_prefix(FIELD)?;
    (path.is_empty() || path.starts_with('.')).then_some(path)
}

/// The term for a member that has this value, or any value.
pub(crate) fn term(path: &str, value: Option<&str>) -> String {
    // An empty term would stand for no value.
    let term = value.map_or_else(|| format!("${path}"), |value| format!("${path}={value}"));
    format!("{term:.256}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_asset_is_found_by_its_first_256_members() {
        let information: Value = (1..=257).map(|number| (format!("m{number}"), 1)).collect();
        let terms = information_terms(&information);
        assert!(terms.contains(&term(".m256", Some("1"))));
        assert!(!terms.contains(&term(".m257", None)));
    }
}
