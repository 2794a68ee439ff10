//! The clear form of `services[].files`: where the data is. Nothing here may put a location in a message.

use alloy_primitives::Address;
use serde_json::{Map, Value, json};

use crate::{
    json::{self, Path, member},
    validate::shape::{Checker, STRING, Shape, UNLIMITED, is_web_url, items_of, optional, required, text_of},
};

const FILES: Shape = Shape::List(&Shape::And(&Shape::Object(&[required("type", STRING)]), file), UNLIMITED);
const URL: Shape = Shape::Object(&[
    required("url", Shape::And(&STRING, url)),
    optional("method", Shape::And(&STRING, method)),
    optional("headers", Shape::And(&Shape::Any, headers)),
]);
const IPFS: Shape = Shape::Object(&[required("hash", Shape::And(&STRING, gateway_path))]);
const ARWEAVE: Shape = Shape::Object(&[required("transactionId", Shape::And(&STRING, gateway_path))]);

pub(crate) fn check(checker: &mut Checker, files: &Value, path: &Path<'_>) {
    if checker.check(&FILES, files, path) && items_of(files).is_empty() {
        checker.report.error(path, "needs at least one file");
    }
}

/// What a provider encrypts: the files, bound to one NFT and datatoken, in the form that Ocean's providers read.
pub(crate) fn plaintext(files: &Value, nft: Address, datatoken: Address) -> Vec<u8> {
    let mut files = items_of(files).to_vec();
    for file in files.iter_mut().filter(|file| file["type"] == "url") {
        file["method"] = file["method"].as_str().unwrap_or("GET").to_ascii_uppercase().into();
        if let Some(merged) = member(file, "headers").and_then(merged_headers) {
            file["headers"] = merged.into();
        }
    }
    let bound = json!({"nftAddress": nft.to_string(), "datatokenAddress": datatoken.to_string(), "files": files});
    json::stringify(&bound).into_bytes()
}

/// Headers come as one object, or as the specification's array of objects.
fn merged_headers(headers: &Value) -> Option<Map<String, Value>> {
    let groups = headers.as_array().map_or(std::slice::from_ref(headers), Vec::as_slice);
    let groups: Option<Vec<_>> = groups.iter().map(Value::as_object).collect();
    Some(groups?.into_iter().flat_map(Clone::clone).collect())
}

fn file(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let shape = match value["type"].as_str() {
        Some("url") => &URL,
        Some("ipfs") => &IPFS,
        Some("arweave") => &ARWEAVE,
        Some(other) => {
            // Anything but a short word may be a location in the wrong field.
            let name = if other.len() <= 20 && other.bytes().all(|b| b.is_ascii_alphabetic()) { other } else { "this" };
            return checker.report.error(
                &path.key("type"),
                format_args!("{name} is not a file type that can be served; use url, ipfs or arweave"),
            );
        }
        None => return,
    };
    checker.check(shape, value, path);
}

fn url(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if !is_web_url(text_of(value)) {
        checker.report.error(path, "must be an http or https URL");
    }
}

fn method(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if !["GET", "POST"].iter().any(|known| text_of(value).eq_ignore_ascii_case(known)) {
        checker.report.error(path, "must be GET or POST");
    }
}

fn headers(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let is_name = |name: &str| {
        !name.is_empty() && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&b))
    };
    let is_value = |value: &Value| value.as_str().is_some_and(|text| !text.contains(char::is_control));
    if !merged_headers(value)
        .is_some_and(|headers| headers.iter().all(|(name, value)| is_name(name) && is_value(value)))
    {
        checker.report.error(path, "must map header names to one-line strings, as an object or an array of objects");
    }
}

/// The value is appended to a gateway's URL, so it must not be able to leave that path.
fn gateway_path(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let is_segment = |part: &str| {
        !matches!(part, "" | "." | "..") && part.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-".contains(&b))
    };
    if !text_of(value).split('/').all(is_segment) {
        checker.report.error(path, "must be a content id, optionally followed by a path, without a scheme");
    }
}
