//! What a document needs in order to conform to W3C DID Core, for methods that build one from
//! looser material.

use std::collections::{HashMap, HashSet};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value};

use crate::{Did, DidUrl, did::is_made_of};

/// The context that every document starts with.
pub const CONTEXT: &str = "https://www.w3.org/ns/did/v1";

/// The members that list a document's keys by purpose.
pub const RELATIONSHIPS: [&str; 5] = [
    "authentication",
    "assertionMethod",
    "keyAgreement",
    "capabilityInvocation",
    "capabilityDelegation",
];

const ID_CHARACTERS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
const KEY_MATERIAL: [&str; 3] = ["publicKeyJwk", "publicKeyMultibase", "publicKeyBase58"];

/// The text with a `%XX` escape for all that may not stand in a DID's identifier.
pub fn escape(text: &str) -> String {
    utf8_percent_encode(text, ID_CHARACTERS).to_string()
}

/// Makes an id absolute. A bare name is read as a fragment. `None` if the result is not a URI.
pub(crate) fn absolute(did: &Did, id: &str) -> Option<String> {
    let id = if id.contains(':') && !id.starts_with('#') {
        id.to_owned()
    } else {
        format!("{did}#{}", id.trim_start_matches('#'))
    };
    is_uri(&id).then_some(id)
}

/// A value's entries if it is an array, nothing if it is null, and else the value alone.
pub fn entries(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(values) => values,
        value => std::slice::from_ref(value),
    }
}

/// Adds an author's `members` to a document, with absolute ids, and with the DID as the controller
/// of a key that names none. What does not conform to DID Core even so is left out. Nothing that the
/// document has is replaced, and no id is used twice.
pub fn adopt(document: &mut Value, did: &Did, members: &Map<String, Value>) {
    let keys = entries(&document["verificationMethod"]).iter();
    let mut taken: HashMap<String, Value> = keys
        .filter_map(|key| Some((key["id"].as_str()?.to_owned(), key.clone())))
        .collect();
    for (name, value) in members {
        let values = entries(value).iter();
        let conforming: Vec<Value> = match name.as_str() {
            "@context" => values
                .filter(|context| context.is_object() || is_uri_text(context))
                .cloned()
                .collect(),
            "alsoKnownAs" => values.filter(|uri| is_uri_text(uri)).cloned().collect(),
            "controller" => values
                .filter(|controller| is_did(controller))
                .cloned()
                .collect(),
            "service" => values
                .filter_map(|service| with_absolute_id(service, did).filter(is_service))
                .filter(|service| claim_id(&mut taken, service))
                .collect(),
            "verificationMethod" => values
                .filter_map(|key| completed_key(key, did))
                .filter(|key| claim_id(&mut taken, key))
                .collect(),
            name if RELATIONSHIPS.contains(&name) => values
                .filter_map(|key| listed_key(key, did, &mut taken))
                .collect(),
            _ => {
                if document.get(name).is_none() {
                    document[name] = value.clone();
                }
                continue;
            }
        };
        if !conforming.is_empty() {
            let mut seen = HashSet::new();
            let all = entries(&document[name]).iter().cloned().chain(conforming);
            document[name] = all.filter(|value| seen.insert(value.to_string())).collect();
        }
    }
}

/// A relationship's entry. A key that the document has already becomes a reference to it.
fn listed_key(entry: &Value, did: &Did, taken: &mut HashMap<String, Value>) -> Option<Value> {
    if let Some(id) = entry.as_str() {
        return absolute(did, id)
            .filter(|id| is_did_url(id))
            .map(Value::from);
    }
    let key = completed_key(entry, did)?;
    if claim_id(taken, &key) {
        return Some(key);
    }
    (taken.get(key["id"].as_str()?) == Some(&key)).then(|| key["id"].clone())
}

fn completed_key(key: &Value, did: &Did) -> Option<Value> {
    let mut key = with_absolute_id(key, did)?;
    if key["controller"].is_null() || key["controller"] == "" {
        key["controller"] = did.as_str().into();
    }
    Some(key).filter(is_key)
}

fn with_absolute_id(object: &Value, did: &Did) -> Option<Value> {
    let id = absolute(did, object.get("id")?.as_str()?)?;
    let mut object = object.clone();
    object["id"] = id.into();
    Some(object)
}

/// Whether no other object has this one's id.
fn claim_id(taken: &mut HashMap<String, Value>, object: &Value) -> bool {
    let id = object["id"].as_str().unwrap_or_default();
    !taken.contains_key(id) && taken.insert(id.to_owned(), object.clone()).is_none()
}

fn is_service(service: &Value) -> bool {
    let all = |value: &Value, test: fn(&Value) -> bool| {
        !entries(value).is_empty() && entries(value).iter().all(test)
    };
    all(&service["type"], Value::is_string)
        && all(&service["serviceEndpoint"], |endpoint| {
            endpoint.is_object() || is_uri_text(endpoint)
        })
}

fn is_key(key: &Value) -> bool {
    let is_public = |jwk: &Value| {
        jwk.is_object()
            && ["d", "p", "q", "k"]
                .iter()
                .all(|name| jwk.get(name).is_none())
    };
    key["id"].as_str().is_some_and(is_did_url)
        && key["type"].is_string()
        && is_did(&key["controller"])
        && key.get("publicKeyJwk").is_none_or(is_public)
        && KEY_MATERIAL
            .iter()
            .filter(|name| key.get(name).is_some())
            .count()
            < 2
}

// The parsers are lenient, so the text must also equal its parsed form.
fn is_did(value: &Value) -> bool {
    value
        .as_str()
        .is_some_and(|text| text.parse::<Did>().is_ok_and(|did| did.as_str() == text))
}

fn is_did_url(text: &str) -> bool {
    text.parse::<DidUrl>()
        .is_ok_and(|url| url.to_string() == text)
}

fn is_uri_text(value: &Value) -> bool {
    value.as_str().is_some_and(is_uri)
}

/// Whether a text is an absolute URI by RFC 3986's alphabet.
fn is_uri(text: &str) -> bool {
    let has_scheme = |(scheme, _): (&str, &str)| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic()) && is_made_of(scheme, b"+-.")
    };
    text.split_once(':').is_some_and(has_scheme)
        && is_made_of(text, b"-._~:/?#[]@!$&'()*+,;=")
        && text.matches('#').count() < 2
}
