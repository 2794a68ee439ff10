//! The rules of DDO 4.1.0 to 4.7.0: the specification's, with the limits that Ocean's schemas added
//! later.

use serde_json::Value;

use super::{
    Report,
    shape::{
        Checker, LIMITS_SINCE, STRING,
        Shape::{self, And, Any, Bool, List, Object, WholeNumber},
        Text, UNLIMITED, is_web_url, items_of, optional, required, text_of, unique,
    },
};
use crate::{
    AssetId, Ddo, InvalidAddress,
    dates::{self, ParsedDate},
    envelope::ENCRYPTION_OVERHEAD,
    json::{Path, member},
    parse_address,
};

pub(crate) const DID_CONTEXT: &str = "https://w3id.org/did/v1";
const OCEAN_VERSIONS: [&str; 4] = ["4.1.0", "4.3.0", "4.5.0", "4.7.0"];
const EMPTY_SERVICES_SINCE: u32 = 5;

const NO_MINIMUM: (usize, u32) = (0, 0);

const fn line(max: usize, min: (usize, u32)) -> Shape {
    Shape::Text(Text {
        max,
        min,
        refused: &['\n', '\r', '\u{2028}', '\u{2029}'],
    })
}

const fn free(max: usize, min: (usize, u32)) -> Shape {
    Shape::Text(Text {
        max,
        min,
        refused: &[],
    })
}

const fn description(min: (usize, u32)) -> Shape {
    Shape::Text(Text {
        max: 7000,
        min,
        refused: &['\r', '\u{2028}', '\u{2029}'],
    })
}

const LINE: Shape = line(256, NO_MINIMUM);
const WORDS: Shape = free(256, NO_MINIMUM);
const CHECKSUM: Shape = line(1024, NO_MINIMUM);
pub(crate) const DATE: Shape = And(&STRING, date);

pub(crate) const DDO: Shape = Object(&[
    required("@context", And(&List(&STRING, UNLIMITED), context)),
    required("id", And(&STRING, id)),
    required("version", And(&STRING, version)),
    required("chainId", WholeNumber),
    required("nftAddress", And(&STRING, address)),
    required("metadata", And(&METADATA, metadata)),
    optional(
        "services",
        And(&List(&And(&SERVICE, service), 64), |c, list, path| {
            unique(c, list, path, "id")
        }),
    ),
    optional("credentials", CREDENTIALS),
]);

pub(crate) const METADATA: Shape = Object(&[
    optional("created", DATE),
    optional("updated", DATE),
    required("type", WORDS),
    required("name", free(512, (4, 5))),
    required("description", description((10, 5))),
    required("author", WORDS),
    required("license", WORDS),
    optional("copyrightHolder", free(512, NO_MINIMUM)),
    optional("links", List(&free(512, NO_MINIMUM), 64)),
    optional("contentLanguage", WORDS),
    optional("tags", List(&WORDS, 64)),
    optional("categories", List(&WORDS, 64)),
    optional("algorithm", ALGORITHM),
]);

pub(crate) const ALGORITHM: Shape = Object(&[
    optional("language", LINE),
    optional("version", LINE),
    required("container", CONTAINER),
    optional(
        "consumerParameters",
        And(&Any, |c, value, path| parameters(c, value, path, 64)),
    ),
]);

pub(crate) const CONTAINER: Shape = Object(&[
    required("entrypoint", line(256, (3, 5))),
    required("image", line(256, (1, 5))),
    required("tag", line(256, (1, 5))),
    required("checksum", line(512, (7, 3))),
]);

pub(crate) const SERVICE: Shape = Object(&[
    required("id", LINE),
    required("type", LINE),
    optional("name", line(256, (4, 3))),
    optional("description", description((10, 3))),
    required("datatokenAddress", And(&STRING, datatoken)),
    required("serviceEndpoint", And(&line(2048, (10, 3)), endpoint)),
    required("files", And(&line(8192, NO_MINIMUM), encrypted_files)),
    required("timeout", WholeNumber),
    optional("compute", COMPUTE),
    optional(
        "consumerParameters",
        And(&Any, |c, value, path| parameters(c, value, path, UNLIMITED)),
    ),
    optional("credentials", CREDENTIALS),
]);

pub(crate) const COMPUTE: Shape = Object(&[
    required("allowRawAlgorithm", Bool),
    required("allowNetworkAccess", Bool),
    optional(
        "publisherTrustedAlgorithmPublishers",
        List(&And(&LINE, account), UNLIMITED),
    ),
    optional(
        "publisherTrustedAlgorithms",
        List(&And(&Any, trusted), UNLIMITED),
    ),
]);

pub(crate) const TRUSTED_ALGORITHM: Shape = Object(&[
    required("did", LINE),
    optional("serviceId", CHECKSUM),
    required("filesChecksum", CHECKSUM),
    required("containerSectionChecksum", CHECKSUM),
]);

pub(crate) const PARAMETER: Shape = Object(&[
    required("name", LINE),
    required("type", And(&LINE, parameter_type)),
    required("label", LINE),
    required("required", Bool),
    required("description", description(NO_MINIMUM)),
    required("default", And(&Any, default)),
    optional("options", And(&Any, options)),
]);

const CREDENTIAL_LIST: Shape = List(&And(&CREDENTIAL, credential), UNLIMITED);
pub(crate) const CREDENTIAL: Shape = Object(&[
    required("type", LINE),
    required("values", List(&CHECKSUM, UNLIMITED)),
]);
pub(crate) const CREDENTIALS: Shape = Object(&[
    optional("allow", CREDENTIAL_LIST),
    optional("deny", CREDENTIAL_LIST),
]);

pub(crate) fn check(ddo: &Ddo, is_draft: bool) -> Report {
    let mut checker = Checker {
        report: Report::default(),
        minor: ddo.version().and_then(minor).unwrap_or(1),
        is_draft,
    };
    let root = Path::Root;
    checker.check(&DDO, ddo.as_json(), &root);

    if member(ddo.as_json(), "services")
        .is_none_or(|list| list.as_array().is_some_and(Vec::is_empty))
    {
        if checker.minor < EMPTY_SERVICES_SINCE {
            checker.report.error(
                &root.key("services"),
                "needs at least one service before version 4.5.0",
            );
        } else {
            checker.report.warn(
                &root.key("services"),
                "is empty, so nobody can use the asset",
            );
        }
    }
    if let Some(id) = ddo.id().filter(|id| is_id(id))
        && let Some(nft) = ddo.nft_address()
        && let Some(chain_id) = ddo.chain_id()
    {
        let expected = AssetId::of(nft, chain_id).to_string();
        if id != expected {
            checker.report.error(
                &root.key("id"),
                format_args!("is not the DID of {nft} on chain {chain_id}, which is {expected}"),
            );
        }
    }
    checker.report
}

pub(crate) fn schema(version: &str) -> Option<Value> {
    let mut schema = DDO.schema(minor(version)?);
    schema["$schema"] = "https://json-schema.org/draft/2020-12/schema".into();
    Some(schema)
}

fn minor(version: &str) -> Option<u32> {
    let (minor, patch) = version.strip_prefix("4.")?.split_once('.')?;
    let is_number = |text: &str| {
        text.parse::<u16>()
            .is_ok_and(|number| number.to_string() == text)
    };
    minor
        .parse()
        .ok()
        .filter(|number| (1..=7).contains(number) && is_number(minor) && is_number(patch))
}

fn is_id(text: &str) -> bool {
    text.strip_prefix("did:op:")
        .is_some_and(|digits| digits.len() == 64 && digits.bytes().all(|b| b.is_ascii_hexdigit()))
}

fn is_hex(text: &str) -> bool {
    // `fold` has no early exit, so the compiler can check many digits at once.
    text.strip_prefix("0x").is_some_and(|digits| {
        digits
            .bytes()
            .fold(true, |all, b| all & b.is_ascii_hexdigit())
    })
}

fn id(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if !is_id(text_of(value)) {
        checker
            .report
            .error(path, "must be did:op: and 64 hex digits");
    }
}

fn context(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if items_of(value).is_empty() {
        checker
            .report
            .error(path, format_args!("needs an entry, such as {DID_CONTEXT}"));
    }
}

fn version(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let version = text_of(value);
    if minor(version).is_none() {
        checker
            .report
            .error(path, "must be a version from 4.1.0 to 4.7.0");
    } else if !OCEAN_VERSIONS.contains(&version) {
        checker.report.warn(
            path,
            format_args!("Ocean's validators know only {}", OCEAN_VERSIONS.join(", ")),
        );
    } else if version == "4.7.0" {
        checker
            .report
            .warn(path, "ocean-node accepts 4.7.0, but Aquarius refuses it");
    }
}

pub(crate) fn address(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let text = text_of(value);
    let spelled_out = text.len() == 42 && text.starts_with("0x");
    match parse_address(text) {
        Ok(_) if spelled_out => {}
        Err(error @ InvalidAddress::Checksum) => checker.report.error(path, error),
        _ => checker
            .report
            .error(path, "must be an address: 0x and 40 hex digits"),
    }
}

fn datatoken(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let text = text_of(value);
    // The 4.1.0 text abbreviates addresses so in its own examples.
    if checker.minor < LIMITS_SINCE && text.len() < 42 && is_hex(text) {
        checker.report.warn(
            path,
            "is too short for an address, so the service cannot be ordered",
        );
    } else {
        address(checker, value, path);
    }
}

fn account(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if let Some(text) = value.as_str()
        && text != "*"
        && let Err(error) = parse_address(text)
    {
        // In a deny list, a mistyped address would admit the account that was meant.
        if checker.is_draft {
            checker.report.error(path, error);
        } else {
            checker.report.warn(path, error);
        }
    }
}

fn date(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let text = text_of(value);
    match dates::read(text) {
        _ if checker.is_draft && dates::names_a_zone(text) => checker.report.error(
            path,
            "names a time zone, and such names are not unique; give an offset, as in \
             2026-01-31T09:30:00+02:00",
        ),
        ParsedDate::Iso => {}
        // RFC 3339 allows a space for the T.
        ParsedDate::Other(_) if dates::read(&text.replacen(' ', "T", 1)) == ParsedDate::Iso => {}
        ParsedDate::Ambiguous(reason) => checker.report.error(
            path,
            format!("is ambiguous: {reason}; write it as YYYY-MM-DD"),
        ),
        // An offset followed by `Z`. Aquarius's own samples have it, and both of Ocean's validators
        // accept it.
        _ if text
            .strip_suffix('Z')
            .is_some_and(|rest| rest.parse::<jiff::Timestamp>().is_ok()) =>
        {
            checker.report.warn(path, "has two time zones");
        }
        _ => checker.report.error(
            path,
            "must be a day that exists, in ISO 8601, such as 2026-01-31T09:30:00Z",
        ),
    }
}

fn metadata(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    for key in ["created", "updated"]
        .into_iter()
        .filter(|key| member(value, key).is_none())
    {
        checker.report.warn(
            &path.key(key),
            "is optional, but ocean-node's validator requires it",
        );
    }
    match value["type"].as_str() {
        Some("algorithm") if member(value, "algorithm").is_none() => {
            checker
                .report
                .error(&path.key("algorithm"), "is required for an algorithm");
        }
        Some("algorithm" | "dataset") | None => {}
        Some(_) => checker.report.warn(
            &path.key("type"),
            "is neither dataset nor algorithm, so markets will not list it",
        ),
    }
}

fn service(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if value["type"] == "compute" && member(value, "compute").is_none() {
        checker
            .report
            .error(&path.key("compute"), "is required for a compute service");
    }
}

fn endpoint(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let text = text_of(value);
    // ocean-node also takes a libp2p peer id here.
    if text.len() > 40 && text.bytes().all(|b| b.is_ascii_alphanumeric()) {
        checker.report.warn(
            path,
            "looks like a peer id, which only ocean-node can reach",
        );
    } else if !is_web_url(text) {
        checker.report.error(path, "must be an http or https URL");
    }
}

fn encrypted_files(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let text = text_of(value);
    let is_exposed = if checker.is_draft {
        !is_ciphertext(text)
    } else {
        !is_hex(text) && text.contains(['/', '{', '[', '.'])
    };
    if is_exposed {
        checker.report.error(
            path,
            "is not encrypted and would be public; in a draft, give an array of file objects",
        );
    } else if !is_hex(text) {
        checker
            .report
            .warn(path, "is not hex, so no provider can decrypt it");
    }
}

/// Whether the text has the form of what a provider encrypts: a public key first, and then more.
fn is_ciphertext(text: &str) -> bool {
    let bytes = text.len().saturating_sub(2) / 2;
    is_hex(text)
        && text.starts_with("0x04")
        && text.len().is_multiple_of(2)
        && bytes > ENCRYPTION_OVERHEAD
}

fn trusted(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if value != "*" {
        checker.check(&TRUSTED_ALGORITHM, value, path);
    }
}

fn parameters(checker: &mut Checker, value: &Value, path: &Path<'_>, max: usize) {
    if value.as_object().is_some_and(serde_json::Map::is_empty) {
        checker.report.warn(
            path,
            "is {} as in the specification's example, but Ocean's validators want an array",
        );
    } else if checker.check(&List(&And(&PARAMETER, parameter), max), value, path) {
        unique(checker, value, path, "name");
    }
}

fn parameter(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if value["type"] == "select" && member(value, "options").is_none() {
        checker.report.warn(
            &path.key("options"),
            "is missing, so there is nothing to select",
        );
    }
}

fn parameter_type(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if !["text", "number", "boolean", "select"].contains(&text_of(value)) {
        checker.report.warn(
            path,
            "is none of text, number, boolean and select, so it is read as text",
        );
    }
}

fn default(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if value.is_number() || value.is_boolean() {
        checker.report.warn(
            path,
            "is valid, but Ocean's validators accept only a string",
        );
    } else {
        checker.check(&LINE, value, path);
    }
}

fn options(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    // Ocean's market writes the whole list as one string of JSON, to get past those validators.
    checker.check(
        if value.is_string() {
            &LINE
        } else {
            &List(&And(&Any, option), UNLIMITED)
        },
        value,
        path,
    );
}

fn option(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    match value.as_object() {
        Some(pair) if pair.len() == 1 => checker.report.warn(
            path,
            "is valid, but Ocean's validators accept only a string",
        ),
        Some(_) => checker.report.error(path, "must have exactly one key"),
        None => drop(checker.check(&LINE, value, path)),
    }
}

fn credential(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let values = path.key("values");
    if value["values"].as_array().is_some_and(Vec::is_empty) {
        checker
            .report
            .warn(&values, "is empty, which Ocean's validators refuse");
    }
    if value["type"] == "address" {
        for (index, entry) in items_of(&value["values"]).iter().enumerate() {
            account(checker, entry, &values.index(index));
        }
    }
}
