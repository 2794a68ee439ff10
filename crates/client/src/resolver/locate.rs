//! From a registry's value to the document that it points at.

use alloy_primitives::B256;
use ddokit_chain::{Depth, Registry};
use ddokit_ddo::{AssetId, earlier::Document, json::MAX_DOCUMENT_BYTES};
use ddokit_fetch::{Fetcher, Request, parse_url};
use url::Url;

use crate::{Error, HOSTED_PATH};

const MAX_PROVIDER_DEPTH: usize = 5;

/// Where a registry's value says that a document is.
pub(crate) enum Location {
    /// The document's URL, or a base for it.
    Url(String),
    /// Another DID in the same registry, whose own value says where.
    Provider(AssetId),
}

impl Location {
    pub(crate) fn parse(value: &str) -> Option<Self> {
        let value = value.trim();
        if let Ok(did) = value.parse() {
            return AssetId::try_from(&did).ok().map(Self::Provider);
        }
        // The specification speaks of a provider's "public hostname".
        let url = if value.contains("://") || !value.contains('.') {
            value.to_owned()
        } else {
            format!("https://{value}")
        };
        parse_url(&url).is_ok().then_some(Self::Url(url))
    }
}

/// Fetches a DID's document, unverified. With `checksum`, asks for that version, which only our
/// host understands.
pub(super) async fn fetch(
    fetcher: &Fetcher,
    registry: &Registry,
    id: AssetId,
    value: &str,
    checksum: Option<B256>,
) -> Result<Document, Error> {
    let mut first_error = None;
    let mut other_dids_document = None;
    for url in candidates(&follow_providers(registry, id, value).await?, id) {
        let host = url.origin().ascii_serialization();
        let failed = |reason: &dyn std::fmt::Display| Error::Host(format!("{host}: {reason}"));
        let mut request = Request::get(url.as_str())
            .map_err(|error| failed(&error))?
            .max_bytes(MAX_DOCUMENT_BYTES);
        if let Some(checksum) = checksum {
            request = request.query("checksum", &checksum.to_string());
        }
        let reply = fetcher
            .send(request)
            .await
            .map_err(|error| failed(&error))?;
        let error = match (reply.status, Document::parse(&reply.body)) {
            (200, Ok(document))
                if document
                    .did()
                    .is_some_and(|did| AssetId::try_from(&did) == Ok(id)) =>
            {
                return Ok(document);
            }
            // Kept in case no other URL has this DID's, so that a changed id counts as tampering.
            // Parsed, it could take many times the memory while the next host is awaited.
            (200, Ok(document)) if document.services().is_some() => {
                other_dids_document = Some(reply.body);
                continue;
            }
            (200, Ok(_)) | (404 | 410, _) => continue,
            (200, _) if reply.is_html() => failed(&"it answers with a web page, not a document"),
            (200, Err(error)) => failed(&error),
            (status, _) => failed(&format_args!("it answers HTTP {status}")),
        };
        first_error.get_or_insert(error);
    }
    let absent = || {
        Error::NoDocument(
            "the DID is registered, but its host has no such document; its owner can put it there \
             again"
                .to_owned(),
        )
    };
    other_dids_document
        .and_then(|body| Document::parse(&body).ok())
        .ok_or_else(|| first_error.unwrap_or_else(absent))
}

/// Follows providers' DIDs to a URL.
async fn follow_providers(registry: &Registry, id: AssetId, value: &str) -> Result<String, Error> {
    let mut visited = vec![id];
    let mut value = value.to_owned();
    loop {
        let last = visited[visited.len() - 1];
        let provider = match Location::parse(&value) {
            // A provider's value may be the URL of its own document. The others are then beside it.
            Some(Location::Url(url)) => {
                return Ok(url.replace(&format!("{:x}", last.0), &format!("{:x}", id.0)));
            }
            Some(Location::Provider(provider)) => provider,
            None => {
                return Err(Error::Host(format!(
                    "the value of {last} is neither an http or https URL nor a 64-digit did:op"
                )));
            }
        };
        if visited.contains(&provider) {
            return Err(Error::Host(format!(
                "the providers' DIDs form a loop at {provider}"
            )));
        }
        if visited.len() > MAX_PROVIDER_DEPTH {
            return Err(Error::Host(format!(
                "the providers' DIDs are nested more than {MAX_PROVIDER_DEPTH} deep"
            )));
        }
        let record = registry
            .find(provider)
            .await?
            .ok_or_else(|| Error::Host(format!("its DID, {provider}, is not registered")))?;
        value = registry
            .registrations(&record, Depth::Newest)
            .await?
            .pop()
            .map(|newest| newest.value)
            .unwrap_or_default();
        visited.push(provider);
    }
}

/// The URLs to try. One that contains the DID is the document's own. Any other may be the
/// document's, a folder's, or the root of a ddokit server.
fn candidates(url: &str, id: AssetId) -> Vec<Url> {
    let url = url.replace("{did}", &id.to_string());
    let Ok(given) = parse_url(&url) else {
        return Vec::new();
    };
    if url.to_ascii_lowercase().contains(&format!("{:x}", id.0)) {
        return vec![given];
    }
    let below = |path: &str| {
        let mut url = given.clone();
        url.set_path(&format!(
            "{}{path}/{id}",
            given.path().trim_end_matches('/')
        ));
        url
    };
    vec![given.clone(), below(""), below(HOSTED_PATH)]
}
