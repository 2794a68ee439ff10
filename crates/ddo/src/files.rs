//! The clear form of `services[].files`: where the data is. Nothing here may put a location in a
//! message.

use alloy_primitives::{Address, B256};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::{
    Content, PinSecret,
    json::{self, Path, member},
    validate::shape::{
        Checker, STRING, Shape, UNLIMITED, is_web_url, items_of, optional, required, text_of,
    },
};

/// What a file object of any type may have.
#[doc(hidden)]
pub const FILE_MEMBERS: [&str; 9] = [
    "type",
    "url",
    "method",
    "headers",
    "hash",
    "transactionId",
    "query",
    "s3Access",
    "pin",
];

const FILE: Shape = Shape::And(&Shape::Object(&[required("type", STRING)]), file);
/// Only a draft may name a local path.
const DRAFT_FILE: Shape = Shape::And(&Shape::Object(&[required("type", STRING)]), draft_file);
const FILES: Shape = Shape::List(&DRAFT_FILE, UNLIMITED);
const LOCAL: Shape = Shape::Object(&[required("path", FILLED), optional("name", FILLED)]);
const UPLOAD: Shape = Shape::And(&Shape::Any, upload);
const URL: Shape = Shape::Object(&[
    required("url", Shape::And(&STRING, url)),
    optional("method", Shape::And(&STRING, method)),
    optional("headers", Shape::And(&Shape::Any, headers)),
]);
const IPFS: Shape = Shape::Object(&[required("hash", Shape::And(&STRING, content_path))]);
const ARWEAVE: Shape =
    Shape::Object(&[required("transactionId", Shape::And(&STRING, content_path))]);
const GRAPHQL: Shape = Shape::Object(&[
    required("url", Shape::And(&STRING, url)),
    required("query", FILLED),
    optional("headers", Shape::And(&Shape::Any, headers)),
]);
const S3: Shape = Shape::Object(&[required("s3Access", S3_ACCESS)]);
pub(crate) const S3_ACCESS: Shape = Shape::Object(&[
    required("endpoint", Shape::And(&STRING, endpoint)),
    required("bucket", Shape::And(&STRING, bucket)),
    required("objectKey", Shape::And(&FILLED, object_key)),
    required("accessKeyId", FILLED),
    required("secretAccessKey", FILLED),
    optional("region", STRING),
    optional("forcePathStyle", Shape::Bool),
]);
const FILLED: Shape = Shape::And(&STRING, filled);
const DEFAULT_REGION: &str = "us-east-1";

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
    /// The reply to a GraphQL query, whose variables are the consumer's parameters.
    #[non_exhaustive]
    Graphql {
        /// The endpoint.
        url: String,
        /// The query.
        query: String,
        /// The headers to send.
        headers: Vec<(String, String)>,
    },
    /// In an S3-compatible store.
    S3(S3Object),
    /// In the provider's own storage.
    Upload(Upload),
}

/// A file that the provider keeps.
#[derive(Clone)]
#[non_exhaustive]
pub struct Upload {
    /// The name that it had on its publisher's disk. It is a stranger's text.
    pub name: String,
    /// Which file it is.
    pub content: Content,
    /// The provider's proof that whoever names the file has sent all of it.
    pub receipt: B256,
}

/// An object in an S3-compatible store, with the key pair that reads it.
#[derive(Clone)]
#[non_exhaustive]
pub struct S3Object {
    /// The store's URL, with its scheme.
    pub endpoint: String,
    /// The bucket.
    pub bucket: String,
    /// The object's name in it.
    pub key: String,
    /// The region to sign for.
    pub region: String,
    /// The key pair's id.
    pub access_key_id: String,
    /// Its secret.
    pub secret_access_key: String,
    /// Whether the bucket is named in the path, and not in the host.
    pub is_path_style: bool,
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
        if let Some(upload) = Upload::from_json(value) {
            return Ok(Self::Upload(upload));
        }
        let text = |key: &str| text_of(&value[key]).to_owned();
        let headers = member(value, "headers").and_then(merged_headers);
        let headers = headers.into_iter().flatten();
        let headers = headers.map(|(name, value)| (name, text_of(&value).to_owned()));
        Ok(match text_of(&value["type"]) {
            "ipfs" => Self::Ipfs(text("hash")),
            "arweave" => Self::Arweave(text("transactionId")),
            "s3" => Self::S3(S3Object::read(&value["s3Access"])),
            "graphql" => Self::Graphql {
                url: text("url"),
                query: text("query"),
                headers: headers.collect(),
            },
            _ => Self::Url {
                url: text("url"),
                post: text("method").eq_ignore_ascii_case("POST"),
                headers: headers.collect(),
            },
        })
    }

    /// Its `type`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Url { .. } => "url",
            Self::Ipfs(_) => "ipfs",
            Self::Arweave(_) => "arweave",
            Self::Graphql { .. } => "graphql",
            Self::S3(_) => "s3",
            Self::Upload(_) => "upload",
        }
    }

    /// A text that differs for any two files. It has all their secrets, so it is only to be hashed.
    #[doc(hidden)]
    pub fn identity(&self) -> String {
        let parts = match self {
            Self::Url { url, post, headers } => json!([url, post, headers]),
            Self::Ipfs(path) | Self::Arweave(path) => json!(path),
            Self::Graphql {
                url,
                query,
                headers,
            } => json!([url, query, headers]),
            Self::Upload(upload) => json!([upload.name, upload.content, upload.receipt]),
            Self::S3(object) => json!([
                [
                    &object.endpoint,
                    &object.bucket,
                    &object.key,
                    &object.region
                ],
                [&object.access_key_id, &object.secret_access_key],
                object.is_path_style,
            ]),
        };
        format!("{} {parts}", self.kind())
    }
}

impl Upload {
    /// Reads a file object of type `upload`.
    #[doc(hidden)]
    pub fn from_json(value: &Value) -> Option<Self> {
        if value["type"] != "upload" {
            return None;
        }
        Some(Self {
            name: value["name"].as_str()?.to_owned(),
            content: PinSecret::deserialize(&value["pin"]).ok()?.content(),
            receipt: value["receipt"].as_str()?.parse().ok()?,
        })
    }
}

impl S3Object {
    fn read(access: &Value) -> Self {
        let text = |key: &str| text_of(&access[key]).trim().to_owned();
        let region = Some(text("region")).filter(|region| !region.is_empty());
        Self {
            endpoint: with_scheme(&text("endpoint")),
            bucket: text("bucket"),
            key: text_of(&access["objectKey"]).to_owned(),
            region: region.unwrap_or_else(|| DEFAULT_REGION.to_owned()),
            access_key_id: text("accessKeyId"),
            secret_access_key: text("secretAccessKey"),
            is_path_style: access["forcePathStyle"] == true,
        }
    }
}

fn with_scheme(endpoint: &str) -> String {
    if endpoint.contains("://") {
        endpoint.to_owned()
    } else {
        format!("https://{endpoint}")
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
    let has_url = |file: &&mut Value| file["type"] == "url" || file["type"] == "graphql";
    for file in files.iter_mut().filter(has_url) {
        if file["type"] == "url" {
            let method = file["method"].as_str().unwrap_or("GET");
            file["method"] = method.to_ascii_uppercase().into();
        }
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

fn draft_file(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if value["type"] == "path" {
        checker.check(&LOCAL, value, path);
        return;
    }
    file(checker, value, path);
    let is_pin = |pin: &Value| pin.is_boolean() || PinSecret::deserialize(pin).is_ok();
    if member(value, "pin").is_some_and(|pin| !is_pin(pin)) {
        let problem = "must be true or false";
        checker.report.error(&path.key("pin"), problem);
    }
}

fn upload(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if Upload::from_json(value).is_none() {
        let problem = "needs a name, a pin and a receipt; to upload a file, give its path instead";
        checker.report.error(path, problem);
    }
}

fn file(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let shape = match value["type"].as_str() {
        Some("url") => &URL,
        Some("ipfs") => &IPFS,
        Some("arweave") => &ARWEAVE,
        Some("graphql") => &GRAPHQL,
        Some("s3") => &S3,
        Some("upload") => &UPLOAD,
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
                    "{name} is not a file type that can be served; use url, ipfs, arweave, \
                     graphql or s3"
                ),
            );
        }
        None => return,
    };
    checker.check(shape, value, path);
}

fn url(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if !is_web_url(text_of(value)) {
        let hint = if text_of(value).contains("://") {
            ""
        } else {
            "; a local file is {\"type\": \"path\", \"path\": …}"
        };
        let problem = format!("must be an http or https URL{hint}");
        checker.report.error(path, problem);
    }
}

fn filled(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if text_of(value).trim().is_empty() {
        checker.report.error(path, "is empty");
    }
}

fn endpoint(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if !is_web_url(&with_scheme(text_of(value).trim())) {
        let problem = "must be the store's host, or its http or https URL";
        checker.report.error(path, problem);
    }
}

/// It may become part of a host's name.
fn bucket(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let name = text_of(value).trim();
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
    if !name.starts_with(|c: char| c.is_ascii_alphanumeric()) || !name.bytes().all(is_plain) {
        let problem = "must be a bucket's name alone, with no s3:// and no path";
        checker.report.error(path, problem);
    }
}

/// A URL cannot keep these parts, so another object would be asked for.
fn object_key(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let key = text_of(value);
    if key.starts_with('/') || key.split('/').any(|part| matches!(part, "." | "..")) {
        let problem = "must not start with a slash, or have . or .. as a folder";
        checker.report.error(path, problem);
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
