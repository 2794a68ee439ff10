//! Values that a document on chain may have, and that in a draft are slips.

use alloy_primitives::Address;
use serde_json::Value;

use super::{
    Draft,
    misplaced::has_login,
    spelling::{letters, near_miss},
};
use crate::{
    Report,
    access::ACCESS_LIST,
    json::{self, Path, member},
    validate::shape::{items_of, text_of},
};

pub(super) fn check(report: &mut Report, draft: &Draft) {
    let root = Path::Root;
    let json = draft.0.as_json();
    blanks(report, &json["metadata"], &root.key("metadata"));
    credentials(report, &json["credentials"], &root.key("credentials"));

    for (index, link) in items_of(&json["metadata"]["links"]).iter().enumerate() {
        login(
            report,
            link,
            &root.key("metadata").key("links").index(index),
        );
    }

    let public_text = json::stringify(&json["metadata"]);
    let list = root.key("services");
    for service in draft.services() {
        let path = list.index(service.index);
        let json = service.json();
        service_type(report, json, &path);
        credentials(report, &json["credentials"], &path.key("credentials"));
        login(
            report,
            &json["serviceEndpoint"],
            &path.key("serviceEndpoint"),
        );
        timeout(report, draft, json, &path);

        let files = path.key("files");
        if json["files"].is_object() && !service.has_clear_files() {
            report.error(&files, "is one object; put it in an array");
        }
        for (index, file) in service
            .clear_files()
            .map_or(&[][..], items_of)
            .iter()
            .enumerate()
        {
            if is_quoted_in(&public_text, file) {
                report.warn(
                    &files.index(index),
                    "has a location that the metadata repeats, so anyone can fetch it unpaid",
                );
            }
        }
    }
}

fn blanks(report: &mut Report, metadata: &Value, path: &Path<'_>) {
    let is_blank = |key| {
        metadata[key]
            .as_str()
            .is_some_and(|text: &str| text.chars().all(is_invisible))
    };
    if is_blank("name") {
        report.error(&path.key("name"), "is empty");
    }
    for key in ["description", "author"] {
        if is_blank(key) {
            report.warn(&path.key(key), "is empty");
        }
    }
}

fn is_invisible(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
}

fn credentials(report: &mut Report, credentials: &Value, path: &Path<'_>) {
    for key in ["match_allow", "match_deny"] {
        if member(credentials, key).is_some_and(|value| value != "any" && value != "all") {
            report.error(&path.key(key), "must be \"any\" or \"all\"");
        }
    }
    for key in ["allow", "deny"] {
        let list = path.key(key);
        for (index, entry) in items_of(&credentials[key]).iter().enumerate() {
            credential(report, entry, &list.index(index));
        }
    }
}

fn credential(report: &mut Report, entry: &Value, path: &Path<'_>) {
    let kind = text_of(&entry["type"]);
    if kind == ACCESS_LIST {
        if !text_of(&entry["accessList"])
            .parse()
            .is_ok_and(|list: Address| !list.is_zero())
        {
            report.error(&path.key("accessList"), "must be the list's address");
        }
        if member(entry, "chainId").is_some_and(|id| !id.is_u64()) {
            report.error(
                &path.key("chainId"),
                "must be the asset's chain id, as a number",
            );
        }
        return;
    }
    let meant = near_miss(kind, &["address", "addresses", ACCESS_LIST]);
    if let Some(meant) = meant.filter(|_| kind != "address") {
        let meant = meant.trim_end_matches("es");
        let problem = format!("is a type that nobody can prove; did you mean {meant:?}?");
        report.error(&path.key("type"), problem);
    }
    for key in ["accessList", "chainId"] {
        if member(entry, key).is_some() {
            let problem = "would be ignored, since the credential's type is not \"accessList\"";
            report.error(&path.key(key), problem);
        }
    }
}

fn service_type(report: &mut Report, service: &Value, path: &Path<'_>) {
    let Some(kind) = service["type"].as_str().filter(|kind| *kind != "compute") else {
        return;
    };
    let path = path.key("type");
    let meant = near_miss(kind, &["access", "compute"]);
    let names_computing = ["comput", "c2d"]
        .iter()
        .any(|word| letters(kind).contains(word));
    if meant == Some("compute") || names_computing || member(service, "compute").is_some() {
        report.error(
            &path,
            "would let the data be downloaded, whatever the compute rules; did you mean \
             \"compute\"?",
        );
    } else if meant.is_some() && kind != "access" {
        report.warn(&path, "is not a known type; did you mean \"access\"?");
    }
}

fn login(report: &mut Report, url: &Value, path: &Path<'_>) {
    if has_login(url) {
        report.error(path, "has a user name or password, which would be public");
    }
}

/// Without a timeout, an order lasts for ever.
fn timeout(report: &mut Report, draft: &Draft, service: &Value, path: &Path<'_>) {
    let path = path.key("timeout");
    let is_among_notes = [service, &draft.0.as_json()["metadata"]]
        .iter()
        .any(|parent| parent["additionalInformation"]["timeout"].is_number());
    if service["timeout"] == "" {
        report.error(&path, "is blank; give a number of seconds, or 0 for ever");
    } else if is_among_notes && member(service, "timeout").is_none() {
        report.error(
            &path,
            "is missing, and the one in \"additionalInformation\" would be ignored; give a number \
             of seconds, or 0 for ever",
        );
    }
}

/// Whether the text has the file's whole location, and not only a longer one that starts alike.
fn is_quoted_in(text: &str, file: &Value) -> bool {
    // A shorter value is no location, and would be found by chance.
    const MIN_LENGTH: usize = 12;
    let goes_on = |rest: &str| rest.starts_with(|c: char| c.is_alphanumeric() || "/-_".contains(c));
    ["url", "hash", "transactionId"]
        .iter()
        .filter_map(|key| file[key].as_str())
        .filter(|location| location.len() >= MIN_LENGTH)
        .any(|location| text.split(location).skip(1).any(|rest| !goes_on(rest)))
}
