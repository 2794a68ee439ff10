//! What a document needs in order to conform to W3C DID Core, for methods that build one from looser material.

use std::collections::HashSet;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use crate::{Did, did::is_made_of};

/// The context that every document starts with.
pub const CONTEXT: &str = "https://www.w3.org/ns/did/v1";

/// The members that list a document's keys by purpose.
pub const RELATIONSHIPS: [&str; 5] =
    ["authentication", "assertionMethod", "keyAgreement", "capabilityInvocation", "capabilityDelegation"];

pub(crate) const UNRESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// `#` and the text, escaped.
pub fn fragment(text: &str) -> String {
    format!("#{}", utf8_percent_encode(text, UNRESERVED))
}

/// Whether a text is an absolute URI by RFC 3986's alphabet.
pub fn is_uri(text: &str) -> bool {
    let has_scheme =
        |(scheme, _): (&str, &str)| scheme.starts_with(|c: char| c.is_ascii_alphabetic()) && is_made_of(scheme, b"+-.");
    text.split_once(':').is_some_and(has_scheme)
        && is_made_of(text, b"-._~:/?#[]@!$&'()*+,;=")
        && text.matches('#').count() < 2
}

/// An id made absolute, if it is a URI then. A bare name is read as a fragment.
pub fn absolute(did: &Did, id: &str) -> Option<String> {
    let id = if id.contains(':') && !id.starts_with('#') {
        id.to_owned()
    } else {
        format!("{did}#{}", id.trim_start_matches('#'))
    };
    is_uri(&id).then_some(id)
}

/// Adds those services that conform, with absolute ids. One without an id, type or endpoint, or whose id is already
/// taken in the document, is left out.
pub fn add_services(document: &mut Value, did: &Did, services: impl IntoIterator<Item = Value>) {
    let keys = document["verificationMethod"].as_array().into_iter().flatten();
    let mut taken: HashSet<String> = keys.filter_map(|key| key["id"].as_str().map(str::to_owned)).collect();
    let conforming: Vec<Value> = services
        .into_iter()
        .filter_map(|mut service| {
            let id = absolute(did, service.get("id")?.as_str()?)?;
            let typed = one_or_more(&service["type"]).is_some_and(|types| types.iter().all(Value::is_string));
            let is_endpoint = |endpoint: &Value| endpoint.is_object() || endpoint.as_str().is_some_and(is_uri);
            let reachable =
                one_or_more(&service["serviceEndpoint"]).is_some_and(|endpoints| endpoints.iter().all(is_endpoint));
            service["id"] = id.as_str().into();
            (typed && reachable && taken.insert(id)).then_some(service)
        })
        .collect();
    if !conforming.is_empty() {
        document["service"] = conforming.into();
    }
}

/// A value, or the entries of an array that has any.
pub fn one_or_more(value: &Value) -> Option<&[Value]> {
    Some(value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice))
        .filter(|values| !values.is_empty() && !value.is_null())
}
