//! From a document to the part that a DID URL names.

use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use url::Url;

use super::problem::{Code, Problem};
use crate::{
    DidUrl, Version,
    core::{RELATIONSHIPS, absolute, entries},
};

/// What a DID URL's parameters ask for.
#[derive(Debug, Default)]
pub(super) struct Options {
    pub(super) version: Version,
    service: Option<String>,
    service_type: Option<String>,
    relative_ref: Option<String>,
    relationship: Option<String>,
    unknown: bool,
}

impl Options {
    pub(super) fn of(url: &DidUrl) -> Result<Self, Problem> {
        let mut options = Self::default();
        let mut id = None;
        let mut time = None;
        for (name, value) in url.parameters() {
            let slot = match name.as_str() {
                "versionId" => &mut id,
                "versionTime" => &mut time,
                "service" => &mut options.service,
                "serviceType" => &mut options.service_type,
                "relativeRef" => &mut options.relative_ref,
                "verificationRelationship" => &mut options.relationship,
                // Ids are always absolute, and nothing is cached.
                "expandRelativeUrls" | "noCache" | "accept" => continue,
                _ => {
                    options.unknown = true;
                    continue;
                }
            };
            if slot.replace(value).is_some() {
                return Err(Code::InvalidDidUrl.because(format!("{name} is given twice")));
            }
        }
        let invalid = |reason: &str| Code::InvalidOptions.because(reason);
        options.version = match (id, time) {
            (Some(_), Some(_)) => {
                return Err(invalid("versionId and versionTime exclude each other"));
            }
            (Some(id), None) => Version::Id(id),
            (None, Some(time)) => Version::Time(
                time.parse::<Timestamp>()
                    .map_err(|_| invalid("versionTime is a time like 2026-01-31T09:30:00Z"))?,
            ),
            (None, None) => Version::Latest,
        };
        if options.relative_ref.is_some() && !options.selects_services() {
            return Err(invalid("relativeRef needs service or serviceType"));
        }
        Ok(options)
    }

    pub(super) fn selects_services(&self) -> bool {
        self.service.is_some() || self.service_type.is_some()
    }

    /// Whether the URL names anything but a whole document.
    pub(super) fn dereferences(&self, url: &DidUrl) -> bool {
        self.selects_services()
            || self.unknown
            || !url.path().is_empty()
            || url.fragment().is_some()
    }

    /// The document, reduced to the services that are asked for, or the object that the fragment
    /// names.
    pub(super) fn select(&self, url: &DidUrl, mut document: Value) -> Result<Value, Problem> {
        if self.unknown || !url.path().is_empty() {
            return Err(
                Code::NotFound.because("this DID's method defines no such path or parameter")
            );
        }
        if !self.selects_services() {
            return match url.fragment() {
                Some(fragment) => self.object(url, &document, fragment),
                None => Ok(document),
            };
        }
        let id = self
            .service
            .as_ref()
            .map(|name| absolute(url.did(), name).unwrap_or_default());
        let escaped = self
            .service
            .as_ref()
            .map(|name| format!("{}#{}", url.did(), crate::core::escape(name)));
        let is_wanted = |service: &&Value| {
            (id.is_none()
                || [&id, &escaped]
                    .iter()
                    .any(|id| service["id"].as_str() == id.as_deref()))
                && self
                    .service_type
                    .as_ref()
                    .is_none_or(|kind| entries(&service["type"]).iter().any(|has| has == kind))
        };
        let mut services: Vec<Value> = entries(&document["service"])
            .iter()
            .filter(is_wanted)
            .cloned()
            .collect();
        if services.is_empty() {
            return Err(Code::NotFound.because("the document has no such service"));
        }
        for service in &mut services {
            let endpoints = match &mut service["serviceEndpoint"] {
                Value::Array(endpoints) => endpoints.as_mut_slice(),
                endpoint => std::slice::from_mut(endpoint),
            };
            for endpoint in endpoints {
                if let Value::String(endpoint) = endpoint {
                    *endpoint =
                        resolve_endpoint(endpoint, self.relative_ref.as_deref(), url.fragment())?;
                }
            }
        }
        document["service"] = services.into();
        Ok(document)
    }

    fn object(&self, url: &DidUrl, document: &Value, fragment: &str) -> Result<Value, Problem> {
        let id = format!("{}#{fragment}", url.did());
        let mut lists = ["verificationMethod"]
            .into_iter()
            .chain(RELATIONSHIPS)
            .chain(["service"]);
        let found = lists.find_map(|list| {
            Some((
                list,
                entries(&document[list]).iter().find(|it| it["id"] == *id)?,
            ))
        });
        let (list, object) =
            found.ok_or_else(|| Code::NotFound.because("the document has nothing with that id"))?;
        if let Some(relationship) = self.relationship.as_deref() {
            if list == "service" {
                return Err(Code::InvalidVerificationMethod.because("that is a service, not a key"));
            }
            let is_listed = entries(&document[relationship])
                .iter()
                .any(|key| *key == *id || key["id"] == *id);
            if !(RELATIONSHIPS.contains(&relationship) && is_listed) {
                return Err(Code::InvalidRelationshipForVerificationMethod
                    .because("the key is not listed for that"));
            }
        }
        // An object that is returned alone needs the document's JSON-LD context.
        let members = object
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(name, _)| *name != "@context");
        let context = [("@context", document["@context"].clone())].into_iter();
        Ok(context
            .chain(members.map(|(name, value)| (name.as_str(), value.clone())))
            .collect())
    }
}

/// An endpoint with a relative reference resolved against it by RFC 3986, and a fragment added.
fn resolve_endpoint(
    endpoint: &str,
    reference: Option<&str>,
    fragment: Option<&str>,
) -> Result<String, Problem> {
    let invalid = |reason: &str| Code::InvalidDidUrl.because(reason);
    let mut target = endpoint.to_owned();
    if let Some(reference) = reference {
        let path = percent_decode_str(reference.split(['?', '#']).next().unwrap_or_default())
            .decode_utf8_lossy();
        // URL parsers drop tabs and line ends, which could then join two dots.
        if path.contains(char::is_control)
            || path
                .split(['/', '\\'])
                .any(|part| matches!(part.trim(), "." | ".."))
        {
            return Err(invalid("relativeRef may not have dot segments"));
        }
        let joined = Url::parse(endpoint).ok().and_then(|base| {
            let joined = base.join(reference).ok()?;
            (joined.scheme() == base.scheme() && joined.authority() == base.authority())
                .then_some(joined)
        });
        target = joined
            .ok_or_else(|| invalid("relativeRef must stay on the endpoint's scheme and host"))?
            .into();
    }
    match fragment {
        Some(_) if target.contains('#') => Err(invalid("the endpoint has a fragment already")),
        Some(fragment) => Ok(format!("{target}#{fragment}")),
        None => Ok(target),
    }
}
