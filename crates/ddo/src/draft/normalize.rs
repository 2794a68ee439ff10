//! Normalizing the addresses, URLs and DIDs that people paste into a draft, for other clients to
//! read.

use serde_json::{Value, json};

use super::{TEMPLATE_ID, misplaced::is_content_id};
use crate::{AssetId, access::ACCESS_LIST, parse_address};

/// The local chain that ocean-cli's templates name, wherever they are published.
const TEMPLATE_CHAIN_ID: u64 = 8996;

pub(super) fn normalize(draft: &mut Value) {
    if draft["id"] == TEMPLATE_ID && draft["chainId"] == TEMPLATE_CHAIN_ID {
        draft["chainId"] = 0.into();
    }
    edit_at(draft, &["id"], &did);
    edit_at(draft, &["nftAddress"], &address);
    edit_at(draft, &["metadata", "links", "*"], &url);
    edit_at(draft, &["credentials", "*", "*"], &credential);
    edit_at(draft, &["services", "*"], &|service| {
        edit_at(service, &["datatokenAddress"], &address);
        edit_at(service, &["serviceEndpoint"], &url);
        edit_at(service, &["files", "*", "url"], &url);
        if service["files"].is_array() {
            edit_at(service, &["files", "*"], &local_file);
        }
        edit_at(service, &["credentials", "*", "*"], &credential);
        edit_at(
            service,
            &["compute", "publisherTrustedAlgorithmPublishers", "*"],
            &address,
        );
        edit_at(
            service,
            &["compute", "publisherTrustedAlgorithms", "*", "did"],
            &did,
        );
    });
}

/// Applies `edit` wherever the path leads. `*` stands for every entry or member.
fn edit_at(value: &mut Value, path: &[&str], edit: &dyn Fn(&mut Value)) {
    match (path, value) {
        ([], value) => edit(value),
        (["*", rest @ ..], Value::Array(items)) => {
            items.iter_mut().for_each(|item| edit_at(item, rest, edit))
        }
        (["*", rest @ ..], Value::Object(members)) => members
            .values_mut()
            .for_each(|member| edit_at(member, rest, edit)),
        ([key, rest @ ..], value) => value
            .get_mut(key)
            .into_iter()
            .for_each(|member| edit_at(member, rest, edit)),
    }
}

/// The short forms of a local file: its path alone, or an object that has nothing else to go by.
fn local_file(file: &mut Value) {
    let is_path = |text: &str| !text.contains("://") && !text.starts_with("0x");
    if file.as_str().is_some_and(is_path) && !is_content_id(file) {
        *file = json!({"type": "path", "path": file});
    } else if file["path"].is_string() && (file["type"].is_null() || file["type"] == "file") {
        file["type"] = "path".into();
    }
}

fn credential(entry: &mut Value) {
    if entry["type"] == "address" {
        edit_at(entry, &["values", "*"], &address);
    }
    if entry["type"] == ACCESS_LIST {
        edit_at(entry, &["accessList"], &address);
        // Nothing reads them here, but Ocean's schemas demand at least one.
        if (entry["values"].is_null() || entry["values"] == json!([]))
            && entry["accessList"].is_string()
        {
            entry["values"] = json!([entry["accessList"]]);
        }
    }
}

fn address(value: &mut Value) {
    let loose = value
        .as_str()
        .filter(|text| text.len() != 42 || !text.starts_with("0x"));
    if let Some(address) = loose.and_then(|text| parse_address(text).ok()) {
        *value = address.to_string().into();
    }
}

fn did(value: &mut Value) {
    if let Some(id) = value
        .as_str()
        .and_then(|text| AssetId::try_from(&text.parse().ok()?).ok())
    {
        *value = id.to_string().into();
    }
}

fn url(value: &mut Value) {
    if let Value::String(text) = value {
        *text = text.trim().to_owned();
    }
}
