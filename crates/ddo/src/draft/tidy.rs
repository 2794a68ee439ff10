//! Addresses, URLs and the DID in a draft as people paste them, made into what other clients expect.

use serde_json::Value;

use super::TEMPLATE_ID;
use crate::{AssetId, parse_address};

/// The local chain that ocean-cli's templates name, wherever they are published.
const TEMPLATE_CHAIN_ID: u64 = 8996;

pub(super) fn tidy(draft: &mut Value) {
    if draft["id"] == TEMPLATE_ID && draft["chainId"] == TEMPLATE_CHAIN_ID {
        draft["chainId"] = 0.into();
    }
    at(draft, &["id"], &did);
    at(draft, &["nftAddress"], &address);
    at(draft, &["metadata", "links", "*"], &url);
    at(draft, &["credentials", "*", "*"], &credential);
    at(draft, &["services", "*"], &|service| {
        at(service, &["datatokenAddress"], &address);
        at(service, &["serviceEndpoint"], &url);
        at(service, &["files", "*", "url"], &url);
        at(service, &["credentials", "*", "*"], &credential);
        at(service, &["compute", "publisherTrustedAlgorithmPublishers", "*"], &address);
        at(service, &["compute", "publisherTrustedAlgorithms", "*", "did"], &did);
    });
}

/// Applies `edit` wherever the path leads. `*` stands for every entry or member.
fn at(value: &mut Value, path: &[&str], edit: &dyn Fn(&mut Value)) {
    match (path, value) {
        ([], value) => edit(value),
        (["*", rest @ ..], Value::Array(items)) => items.iter_mut().for_each(|item| at(item, rest, edit)),
        (["*", rest @ ..], Value::Object(members)) => members.values_mut().for_each(|member| at(member, rest, edit)),
        ([key, rest @ ..], value) => value.get_mut(key).into_iter().for_each(|member| at(member, rest, edit)),
    }
}

fn credential(entry: &mut Value) {
    if entry["type"] == "address" {
        at(entry, &["values", "*"], &address);
    }
}

fn address(value: &mut Value) {
    let loose = value.as_str().filter(|text| text.len() != 42 || !text.starts_with("0x"));
    if let Some(address) = loose.and_then(|text| parse_address(text).ok()) {
        *value = address.to_string().into();
    }
}

fn did(value: &mut Value) {
    if let Some(id) = value.as_str().and_then(|text| AssetId::try_from(&text.parse().ok()?).ok()) {
        *value = id.to_string().into();
    }
}

fn url(value: &mut Value) {
    if let Value::String(text) = value {
        *text = text.trim().to_owned();
    }
}
