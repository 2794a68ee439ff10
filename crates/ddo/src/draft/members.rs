//! The members of a draft that nothing reads.
//!
//! A reader ignores a member that it does not know. So a misspelt rule of access is no rule at all,
//! and is an error here. Any other near miss is a warning.

use serde_json::Value;

use super::{
    misplaced,
    spelling::{letters, near_miss},
    tokens,
};
use crate::{Report, files, json::Path, model::ADDED_FIELDS, validate::v4};

/// The rules of access, and where each belongs.
const RULES: [(&[&str], &str); 4] = [
    (&["credentials"], "at the top of the draft, or in a service"),
    (&["timeout", "compute"], "in a service"),
    (
        &["allow", "deny", "match_allow", "match_deny"],
        "in \"credentials\"",
    ),
    (
        &[
            "allowRawAlgorithm",
            "allowNetworkAccess",
            "publisherTrustedAlgorithms",
            "publisherTrustedAlgorithmPublishers",
        ],
        "in a service's \"compute\"",
    ),
];

/// Other words for the rules, as [`letters`] gives them.
const SYNONYMS: [(&[&str], &str); 6] = [
    (&["allowed", "allowlist", "whitelist"], "allow"),
    (&["denied", "denylist", "blacklist", "blocklist"], "deny"),
    (&["creds", "permissions", "acl"], "credentials"),
    (
        &[
            "timeoutseconds",
            "timeoutsecs",
            "ttl",
            "expiry",
            "expiresin",
            "expires",
            "duration",
        ],
        "timeout",
    ),
    (&["trustedalgorithms"], "publisherTrustedAlgorithms"),
    (
        &["trustedpublishers", "trustedalgorithmpublishers"],
        "publisherTrustedAlgorithmPublishers",
    ),
];

/// What people call a file's location, or the secret that opens it.
const PARTS_OF_A_FILE: [&str; 14] = [
    "url",
    "urls",
    "uri",
    "link",
    "downloadurl",
    "fileurl",
    "cid",
    "hash",
    "transactionid",
    "apikey",
    "auth",
    "authorization",
    "password",
    "secret",
];

/// A kind of object in a draft.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Document,
    Metadata,
    Algorithm,
    Container,
    Service,
    Compute,
    TrustedAlgorithm,
    Parameter,
    Credentials,
    Credential,
    /// A file, or the object around a list of them.
    File,
    S3Access,
    Nft,
    Datatoken,
}

impl Place {
    /// The members that validation checks, and those that Ocean's tools write besides.
    fn known(self) -> Vec<&'static str> {
        let (shape, others): (_, &[&str]) = match self {
            Self::Document => (v4::DDO, &ADDED_FIELDS),
            Self::Metadata => (v4::METADATA, &["additionalInformation"]),
            Self::Algorithm => (v4::ALGORITHM, &["format"]),
            Self::Container => (v4::CONTAINER, &[]),
            Self::Service => (v4::SERVICE, &["additionalInformation", "state", "price"]),
            Self::Compute => (v4::COMPUTE, &[]),
            Self::TrustedAlgorithm => (v4::TRUSTED_ALGORITHM, &["serviceEndpoint"]),
            Self::Parameter => (v4::PARAMETER, &[]),
            Self::Credentials => (v4::CREDENTIALS, &["match_allow", "match_deny"]),
            Self::Credential => (v4::CREDENTIAL, &["accessList", "chainId"]),
            Self::S3Access => (files::S3_ACCESS, &[]),
            Self::Nft => (tokens::NFT, &["address", "owner", "state", "created"]),
            Self::Datatoken => (tokens::TOKEN, &["address", "serviceId"]),
            Self::File => {
                return [
                    &files::FILE_MEMBERS[..],
                    &["files", "path", "name", "receipt"],
                ]
                .concat();
            }
        };
        [&shape.names(), others].concat()
    }

    /// What the member with this known key holds.
    fn below(key: &str) -> Option<Self> {
        Some(match key {
            "metadata" => Self::Metadata,
            "algorithm" => Self::Algorithm,
            "container" => Self::Container,
            "services" => Self::Service,
            "compute" => Self::Compute,
            "publisherTrustedAlgorithms" => Self::TrustedAlgorithm,
            "consumerParameters" => Self::Parameter,
            "credentials" => Self::Credentials,
            "allow" | "deny" => Self::Credential,
            "files" => Self::File,
            "s3Access" => Self::S3Access,
            "nft" => Self::Nft,
            "datatokens" => Self::Datatoken,
            _ => return None,
        })
    }
}

pub(super) fn check(report: &mut Report, draft: &Value) {
    walk(report, Place::Document, draft, &Path::Root);
}

fn walk(report: &mut Report, place: Place, value: &Value, path: &Path<'_>) {
    if let Value::Array(items) = value {
        for (index, item) in items.iter().enumerate() {
            walk(report, place, item, &path.index(index));
        }
    }
    let Value::Object(members) = value else {
        return;
    };
    let known = place.known();
    for (key, value) in members.iter().filter(|(_, value)| !value.is_null()) {
        let path = path.key(key);
        if !known.contains(&key.as_str()) {
            unknown(report, place, key, value, &path);
        } else if let Some(below) = Place::below(key) {
            walk(report, below, value, &path);
        } else if key == "additionalInformation" || ADDED_FIELDS.contains(&key.as_str()) {
            misplaced::check(report, key, value, &path);
        }
    }
}

fn unknown(report: &mut Report, place: Place, key: &str, value: &Value, path: &Path<'_>) {
    let known = place.known();
    let meant = near_miss(key, &known);
    if place == Place::Document && key == "state" {
        return report.warn(
            path,
            "would be ignored; `ddokit state` sets an asset's state",
        );
    }
    let is_a_price = ["price", "prices", "pricing", "cost"].contains(&letters(key).as_str());
    if is_a_price && meant.is_none() {
        report.warn(path, "makes no offer; only a service's \"price\" does");
    }
    if let Some(problem) = ignored_rule(place, key, value) {
        return report.error(path, problem);
    }
    if !matches!(place, Place::File | Place::S3Access) {
        let name = letters(key);
        let is_files = ["files", "file", "headers"].contains(&name.as_str())
            || (!value.is_string() && near_miss(key, &["files", "headers"]).is_some());
        let is_part_of_a_file = place == Place::Service && PARTS_OF_A_FILE.contains(&name.as_str());
        if (is_files || is_part_of_a_file) && !value.is_number() {
            let hint = meant.map(did_you_mean).unwrap_or_default();
            return report.error(path, format_args!("{}{hint}", misplaced::SECRET));
        }
        misplaced::check(report, key, value, path);
    }
    if let Some(meant) = meant {
        report.warn(
            path,
            format_args!("is not a known member{}", did_you_mean(meant)),
        );
    }
}

/// What to say of an unknown member that may have been meant as a rule of access.
fn ignored_rule(place: Place, key: &str, value: &Value) -> Option<String> {
    const IGNORED: &str = "would be ignored, and so restrict nobody";
    let known = place.known();
    let synonym = SYNONYMS
        .iter()
        .find(|(words, _)| words.contains(&letters(key).as_str()))
        .map(|(_, rule)| *rule)
        .filter(|rule| known.contains(rule) || value.is_array());
    let rules: Vec<_> = RULES
        .iter()
        .flat_map(|(rules, _)| *rules)
        .copied()
        .collect();
    if let Some(rule) = synonym.or_else(|| near_miss(key, &rules)) {
        if known.contains(&rule) {
            return Some(format!("{IGNORED}{}", did_you_mean(rule)));
        }
        let (_, home) = RULES.iter().find(|(rules, _)| rules.contains(&rule))?;
        return Some(format!("{IGNORED}; {rule:?} belongs {home}"));
    }
    // Ocean's earlier compute rules had numbers for the machine's size, but no other lists.
    let is_strict = matches!(place, Place::Credentials | Place::Credential)
        || (place == Place::Compute && value.is_array());
    is_strict.then(|| match near_miss(key, &known) {
        Some(meant) => format!("{IGNORED}{}", did_you_mean(meant)),
        None => format!("{IGNORED}; the members here are {}", known.join(", ")),
    })
}

fn did_you_mean(word: &str) -> String {
    format!("; did you mean {word:?}?")
}
