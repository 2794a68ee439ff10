//! The rules of OEP-7 and v3 documents.

use std::collections::HashSet;

use serde_json::Value;

use super::{CREDENTIAL_LISTS, Document, Index, v3_datatoken};
use crate::{
    AssetId, Report,
    json::{Path, member},
    validate::{
        shape::{
            Checker, STRING,
            Shape::{self, And, Any, List, Object, WholeNumber},
            UNLIMITED, items_of, optional, required,
        },
        v4::{CREDENTIALS, DATE, address},
    },
    view::FromJson,
};

const SHARED: Shape = Object(&[
    optional("id", STRING),
    optional("created", DATE),
    optional("updated", DATE),
    optional(
        "publicKey",
        List(
            &Object(&[required("id", STRING), required("type", STRING)]),
            UNLIMITED,
        ),
    ),
    optional("authentication", List(&Any, UNLIMITED)),
    optional("proof", Object(&[])),
    required("service", And(&List(&SERVICE, UNLIMITED), indexes)),
]);

const SERVICE: Shape = Object(&[
    required("type", STRING),
    optional("serviceEndpoint", STRING),
    optional("attributes", Object(&[optional("main", Object(&[]))])),
]);

const V3: Shape = Object(&[
    required("dataToken", And(&STRING, address)),
    optional("credentials", CREDENTIALS),
]);
const V3_METADATA: Shape = Object(&[
    required("type", STRING),
    required("name", STRING),
    required("author", STRING),
    required("license", STRING),
]);
const V3_TERMS: Shape = Object(&[
    required("cost", And(&Any, cost)),
    required("timeout", WholeNumber),
]);

pub(super) fn check_oep7(document: &Document) -> Report {
    let mut checker = shared(document);
    let root = Path::Root;
    if document.id().is_some()
        && document
            .did()
            .is_none_or(|did| AssetId::try_from(&did).is_err())
    {
        checker.report.error(
            &root.key("id"),
            "must be did:op: and 64 hex digits, or be left out",
        );
    }
    if document
        .services()
        .is_some_and(|services| services.iter().all(|service| service.main().is_none()))
    {
        checker.report.error(
            &root.key("service"),
            "needs a service with attributes.main, which is all that the checksum covers",
        );
    }
    for (position, service) in items_of(&document.as_json()["service"]).iter().enumerate() {
        if member(service, "metadata").is_some() {
            checker.report.warn(
                &root.key("service").index(position).key("metadata"),
                "can change unnoticed, since the checksum covers only attributes.main",
            );
        }
    }
    each_clear_url(document, |path| {
        checker
            .report
            .warn(path, "will be readable by anyone who resolves the DID")
    });
    checker.report
}

pub(super) fn check_v3(document: &Document) -> Report {
    let mut checker = shared(document);
    let root = Path::Root;
    let services = document.services().unwrap_or_default();
    checker.check(&V3, document.as_json(), &root);
    if document.id().is_some()
        && let Some(token) = document.datatoken()
        && document.did().as_ref().and_then(v3_datatoken) != Some(token)
    {
        checker.report.error(
            &root.key("id"),
            "must be did:op: and the 40 digits of dataToken, or be left out",
        );
    }

    for key in CREDENTIAL_LISTS {
        if member(document.as_json(), key).is_some() {
            checker
                .report
                .warn(&root.key(key), "restricts nobody outside credentials");
        }
    }

    let list = root.key("service");
    if document.services().is_some() && !services.iter().any(|service| service.is_metadata()) {
        checker
            .report
            .error(&list, "needs a service of type metadata");
    }
    for (position, service) in items_of(&document.as_json()["service"]).iter().enumerate() {
        let shape = match service["type"].as_str() {
            Some("metadata") => &V3_METADATA,
            Some("access" | "compute") => &V3_TERMS,
            _ => &Any,
        };
        let at = list.index(position);
        let main = &service["attributes"]["main"];
        let attributes = at.key("attributes");
        if main.is_object() {
            checker.check(shape, main, &attributes.key("main"));
        } else if main.is_null() {
            checker.report.error(&attributes.key("main"), "is required");
        }
    }
    each_clear_url(document, |path| {
        checker.report.error(
            path,
            "would be public on chain for good; v3 keeps URLs in encryptedFiles",
        )
    });
    checker.report
}

fn shared(document: &Document) -> Checker {
    let mut checker = Checker::default();
    checker.check(&SHARED, document.as_json(), &Path::Root);
    checker
}

fn each_clear_url(document: &Document, mut report: impl FnMut(&Path<'_>)) {
    for (position, service) in items_of(&document.as_json()["service"]).iter().enumerate() {
        let files = items_of(&service["attributes"]["main"]["files"])
            .iter()
            .enumerate();
        for (number, _) in files.filter(|(_, file)| member(file, "url").is_some()) {
            let list = Path::Root.key("service");
            report(
                &list
                    .index(position)
                    .key("attributes")
                    .key("main")
                    .key("files")
                    .index(number)
                    .key("url"),
            );
        }
    }
}

fn indexes(checker: &mut Checker, services: &Value, path: &Path<'_>) {
    let mut seen = HashSet::new();
    for (position, service) in items_of(services)
        .iter()
        .enumerate()
        .filter(|(_, service)| service.is_object())
    {
        match Index::from_json(&service["index"]) {
            None => checker.report.error(
                &path.index(position).key("index"),
                "must be a whole number or a string",
            ),
            Some(index) if !seen.insert(index.clone()) => checker.report.error(
                &path.index(position).key("index"),
                "repeats an earlier entry's",
            ),
            Some(_) => {}
        }
    }
}

fn cost(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    let amount = value.as_f64().or_else(|| value.as_str()?.parse().ok());
    if !amount.is_some_and(|amount| amount.is_finite() && amount >= 0.0) {
        checker.report.error(
            path,
            "must be an amount of datatokens, as a number or a string",
        );
    }
}
