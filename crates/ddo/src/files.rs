//! The clear form of `services[].files`: where the data is. Nothing here may put a location in a
//! message.

use alloy_primitives::Address;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::{Map, Value, json};

use crate::{
    json::{self, Path, member},
    validate::shape::{
        Checker, STRING, Shape, UNLIMITED, is_web_url, items_of, optional, required, text_of,
    },
};

const FILE: Shape = Shape::And(&Shape::Object(&[required("type", STRING)]), file);
const FILES: Shape = Shape::List(&FILE, UNLIMITED);
const URL: Shape = Shape::Object(&[
    required("url", Shape::And(&STRING, url)),
    optional("method", Shape::And(&STRING, method)),
    optional("headers", Shape::And(&Shape::Any, headers)),
]);
const IPFS: Shape = Shape::Object(&[required("hash", Shape::And(&STRING, content_path))]);
const ARWEAVE: Shape =
    Shape::Object(&[required("transactionId", Shape::And(&STRING, content_path))]);

/// Where a file is. It has no `Debug` or `Display`, so that it cannot reach a log.
#[derive(Clone)]
#[non_exhaustive]
pub enum File {
    /// At a URL.
    Url {
        /// The URL.
        url: String,
        /// Whether it is fetched with POST instead of GET.
        post: bool,
        /// The headers to send.
        headers: Vec<(String, String)>,
    },
    /// On IPFS: a content id, and perhaps a path.
    Ipfs(String),
    /// On Arweave: a transaction id.
    Arweave(String),
}

/// Why files cannot be served. It names no location.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BadFiles {
    /// They were encrypted for another asset or service, and copied.
    #[error("the service's files were not encrypted for this NFT and datatoken")]
    Foreign,
    /// A file object is malformed, or of a type that is not served.
    #[error("{0}")]
    Malformed(String),
}

impl File {
    /// Reads one file object.
    pub fn from_json(value: &Value) -> Result<Self, BadFiles> {
        let mut checker = Checker::default();
        checker.check(&FILE, value, &Path::Root.key("file"));
        if let Some(problem) = checker.report.errors().next() {
            return Err(BadFiles::Malformed(problem.to_string()));
        }
        let text = |key: &str| text_of(&value[key]).to_owned();
        Ok(match text_of(&value["type"]) {
            "ipfs" => Self::Ipfs(text("hash")),
            "arweave" => Self::Arweave(text("transactionId")),
            _ => {
                let headers = member(value, "headers")
                    .and_then(merged_headers)
                    .into_iter()
                    .flatten();
                let headers = headers
                    .map(|(name, value)| (name, text_of(&value).to_owned()))
                    .collect();
                Self::Url {
                    url: text("url"),
                    post: text("method").eq_ignore_ascii_case("POST"),
                    headers,
                }
            }
        })
    }

    /// Reads a service's decrypted `files`, which must name this NFT and datatoken.
    pub fn list(
        plaintext: &[u8],
        nft: Address,
        datatoken: Address,
    ) -> Result<Vec<Result<Self, BadFiles>>, BadFiles> {
        let bound = json::parse(plaintext).map_err(|_| BadFiles::Foreign)?;
        let names = |key: &str, address| text_of(&bound[key]).parse() == Ok(address);
        let files = bound["files"]
            .as_array()
            .filter(|_| names("nftAddress", nft) && names("datatokenAddress", datatoken));
        Ok(files
            .ok_or(BadFiles::Foreign)?
            .iter()
            .map(Self::from_json)
            .collect())
    }

    /// Its `type`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Url { .. } => "url",
            Self::Ipfs(_) => "ipfs",
            Self::Arweave(_) => "arweave",
        }
    }
}

pub(crate) fn check(checker: &mut Checker, files: &Value, path: &Path<'_>) {
    if checker.check(&FILES, files, path) && items_of(files).is_empty() {
        checker.report.error(path, "needs at least one file");
    }
}

/// What a provider encrypts: the files, bound to one NFT and datatoken, in the form that Ocean's
/// providers read.
pub(crate) fn plaintext(files: &Value, nft: Address, datatoken: Address) -> Vec<u8> {
    let bound = json!({
        "nftAddress": nft.to_string(),
        "datatokenAddress": datatoken.to_string(),
        "files": normalized(files),
    });
    json::stringify(&bound).into_bytes()
}

/// The file objects, each URL with a method and with its headers as one object.
pub(crate) fn normalized(files: &Value) -> Vec<Value> {
    let mut files = items_of(files).to_vec();
    for file in files.iter_mut().filter(|file| file["type"] == "url") {
        file["method"] = file["method"]
            .as_str()
            .unwrap_or("GET")
            .to_ascii_uppercase()
            .into();
        if let Some(merged) = member(file, "headers").and_then(merged_headers) {
            file["headers"] = merged.into();
        }
    }
    files
}

/// Headers come as one object, or as the specification's array of objects.
fn merged_headers(headers: &Value) -> Option<Map<String, Value>> {
    let groups = headers
        .as_array()
        .map_or(std::slice::from_ref(headers), Vec::as_slice);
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
            let name = if other.len() <= 20 && other.bytes().all(|b| b.is_ascii_alphabetic()) {
                other
            } else {
                "this"
            };
            return checker.report.error(
                &path.key("type"),
                format_args!(
                    "{name} is not a file type that can be served; use url, ipfs or arweave"
                ),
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
    if !["GET", "POST"]
        .iter()
        .any(|known| text_of(value).eq_ignore_ascii_case(known))
    {
        checker.report.error(path, "must be GET or POST");
    }
}

fn headers(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let is_name = |name: &str| {
        !name.is_empty()
            && name
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&b))
    };
    let is_value = |value: &Value| {
        value
            .as_str()
            .is_some_and(|text| !text.contains(char::is_control))
    };
    if !merged_headers(value).is_some_and(|headers| {
        headers
            .iter()
            .all(|(name, value)| is_name(name) && is_value(value))
    }) {
        checker.report.error(
            path,
            "must map header names to one-line strings, as an object or an array of objects",
        );
    }
}

fn content_path(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if gateway_path(text_of(value)).is_none() {
        checker.report.error(
            path,
            "must be a content id, optionally followed by a path, without a scheme",
        );
    }
}

/// A content id and its path, escaped for a gateway's URL. The path may be escaped already. `None`
/// if it could lead anywhere else on the gateway.
pub fn gateway_path(text: &str) -> Option<String> {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'_').remove(b'-');
    let escape = |(position, part): (usize, &str)| {
        let name = percent_decode_str(part).decode_utf8().ok()?;
        let escaped = utf8_percent_encode(&name, RESERVED).to_string();
        let is_name = !matches!(&*name, "" | "." | "..")
            && !name.contains(|c: char| c.is_control() || "/\\".contains(c));
        // A content id needs no escaping.
        (is_name && (position > 0 || escaped == name)).then_some(escaped)
    };
    let parts: Option<Vec<_>> = text.split('/').enumerate().map(escape).collect();
    Some(parts?.join("/"))
}
