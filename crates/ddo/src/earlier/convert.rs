//! Converting an OEP-7 or v3 document to a v4 draft. Each value is moved out of a copy of the
//! document, so whatever remains in the copy was not carried over.

use serde_json::{Map, Value, json};

use super::{CREDENTIAL_LISTS, Document};
use crate::{
    json::{MAX_DOCUMENT_BYTES, Path},
    validate::shape::items_of,
};

/// Why a member, known by its key, has no place in v4.
const REASONS: [(&[&str], &str); 9] = [
    (
        &["id", "dataToken"],
        "a v4 asset gets a new DID and datatokens when it is published",
    ),
    (
        &["proof", "publicKey", "authentication"],
        "in v4 the NFT's owner takes the place of keys and proofs",
    ),
    (
        &["encryptedFiles"],
        "only the old provider can decrypt it; give the files' locations again",
    ),
    (
        &["cost", "price"],
        "a v4 order costs one datatoken, and prices are an exchange's business",
    ),
    (
        &["serviceEndpoint", "purchaseEndpoint"],
        "the old provider does not serve v4 assets",
    ),
    (
        &["trustedAlgorithms", "publisherTrustedAlgorithms"],
        "these are old DIDs; no algorithm is trusted until you trust them again",
    ),
    (
        &["accessWhiteList"],
        "this restricted access, and the draft does not; list the addresses in credentials.allow",
    ),
    (
        &CREDENTIAL_LISTS,
        "this restricted access; add its entries to the list of the same name in credentials",
    ),
    (
        &["files"],
        "v4 keeps only the files' locations, if each has a url and they fit a draft",
    ),
];

/// A v4 draft, and what is not in it.
#[derive(Clone)]
#[non_exhaustive]
pub struct Conversion {
    /// The draft. It may hold file locations, and may lack fields that v4 requires.
    /// [`json::to_string`](crate::json::to_string) writes it with every digit.
    pub draft: Value,
    /// What could not be carried over.
    pub losses: Vec<Loss>,
}

/// A part of the old document that the draft does not have.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Loss {
    /// Where it was.
    pub path: String,
    /// Why it is gone.
    pub reason: &'static str,
}

impl Document {
    /// A v4 draft with as much of this document as v4 can say. `None` if it has no metadata
    /// service.
    pub fn to_v4(&self) -> Option<Conversion> {
        let whole = self.simplified();
        let mut old = whole.clone();
        let kinds = kinds(&old);
        let described = described(&kinds)?;
        let sections = sections(&described);
        let usable = kinds
            .iter()
            .enumerate()
            .filter(|(_, kind)| ["access", "compute"].contains(&kind.as_str()));

        let files = files(&mut old, &sections[..3], usable.clone().count());
        let mut draft = json!({"metadata": metadata(&mut old, &sections), "services": []});
        draft["services"] = usable
            .map(|(index, kind)| service(&mut old["service"][index], kind, &files))
            .collect();
        put(&mut draft, "credentials", credentials(&mut old));
        for structure in [
            "/@context",
            "/created",
            &format!("{described}/type"),
            &format!("{described}/index"),
        ] {
            take(&mut old, structure);
        }

        let mut losses = Vec::new();
        collect_losses(&old, &whole, &Path::Root, "", &mut losses);
        Some(Conversion { draft, losses })
    }

    /// The `metadata` of that draft alone.
    pub(super) fn v4_metadata(&self) -> Option<Value> {
        let mut old = self.simplified();
        let sections = sections(&described(&kinds(&old))?);
        Some(metadata(&mut old, &sections))
    }

    fn simplified(&self) -> Value {
        ddokit_did::json::simplified(self.clone().without_added_fields().exact().clone())
    }
}

/// Each service's type, in lower case.
fn kinds(old: &Value) -> Vec<String> {
    let kind = |service: &Value| {
        service["type"]
            .as_str()
            .unwrap_or_default()
            .to_ascii_lowercase()
    };
    items_of(&old["service"]).iter().map(kind).collect()
}

/// The pointer to the metadata service.
fn described(kinds: &[String]) -> Option<String> {
    let position = kinds.iter().position(|kind| kind == "metadata")?;
    Some(format!("/service/{position}"))
}

/// Where in that service the metadata may be: three main sections, and then two free-form ones.
fn sections(described: &str) -> [String; 5] {
    [
        "attributes/main",
        "metadata/main",
        "metadata/base",
        "attributes/additionalInformation",
        "metadata/additionalInformation",
    ]
    .map(|section| format!("{described}/{section}"))
}

fn metadata(old: &mut Value, sections: &[String]) -> Value {
    let mut new = json!({});
    let mut find = |key: &str| {
        sections
            .iter()
            .find_map(|section| take(old, &format!("{section}/{key}")))
    };
    put(&mut new, "type", find("type").or(Some("dataset".into())));
    for key in [
        "name",
        "description",
        "author",
        "license",
        "copyrightHolder",
        "tags",
        "categories",
    ] {
        put(&mut new, key, find(key));
    }
    put(&mut new, "contentLanguage", find("inLanguage"));
    put(&mut new, "created", find("dateCreated"));
    let mut algorithm = json!({});
    for key in ["language", "version", "container"] {
        put(&mut algorithm, key, find(&format!("algorithm/{key}")));
    }
    put(&mut new, "algorithm", Some(algorithm).filter(has_content));
    let links: Vec<_> = (0..)
        .map_while(|index| find(&format!("links/{index}/url")))
        .collect();
    put(&mut new, "links", Some(links.into()).filter(has_content));

    if new["created"].is_null() {
        put(&mut new, "created", take(old, "/created"));
    }
    put(&mut new, "updated", take(old, "/updated"));
    // v4 has the same free-form section, so what is left of it moves as it is.
    let free = sections[3..]
        .iter()
        .find_map(|section| take(old, section))
        .and_then(|mut rest| {
            rest.as_object_mut()?.retain(|_, value| has_content(value));
            Some(rest)
        });
    put(&mut new, "additionalInformation", free.filter(has_content));
    new
}

/// `credentials`, with any list that stands beside them and that they lack.
fn credentials(old: &mut Value) -> Option<Value> {
    let mut new = take(old, "/credentials").unwrap_or_default();
    for key in CREDENTIAL_LISTS {
        if (new.is_null() || new.is_object()) && !has_content(&new[key]) {
            put(&mut new, key, take(old, &format!("/{key}")));
        }
    }
    Some(new).filter(|new| !new.is_null())
}

/// The clear file objects, if every file still has its URL. A partial list would change their
/// indexes. Each of the services gets a copy, so they must fit a draft that many times.
fn files(old: &mut Value, sections: &[String], services: usize) -> Option<Value> {
    let list = sections
        .iter()
        .map(|section| format!("{section}/files"))
        .find(|list| old.pointer(list).is_some())?;
    let files = old
        .pointer_mut(&list)
        .filter(|files| files.to_string().len() * services <= MAX_DOCUMENT_BYTES)?
        .as_array_mut()
        .filter(|files| !files.is_empty() && files.iter().all(|file| file["url"].is_string()))?;
    let convert = |file: &mut Value| {
        take(file, "/index");
        let url = take(file, "/url").unwrap_or_default();
        match url.as_str().and_then(|url| url.strip_prefix("ipfs://")) {
            Some(hash) => json!({"type": "ipfs", "hash": hash}),
            None => json!({"type": "url", "url": url, "method": "GET"}),
        }
    };
    Some(files.iter_mut().map(convert).collect())
}

fn service(old: &mut Value, kind: &str, files: &Option<Value>) -> Value {
    take(old, "/type");
    let mut new = json!({"type": kind});
    put(
        &mut new,
        "id",
        take(old, "/index").map(|index| ddokit_did::json::text(&index).into()),
    );
    put(&mut new, "name", take(old, "/attributes/main/name"));
    put(
        &mut new,
        "description",
        take(old, "/attributes/additionalInformation/description").filter(has_content),
    );
    put(&mut new, "files", files.clone());
    put(&mut new, "timeout", take(old, "/attributes/main/timeout"));
    if kind == "compute" {
        let mut allows = |key: &str| {
            take(old, &format!("/attributes/main/privacy/{key}")).is_some_and(|value| value == true)
        };
        new["compute"] = json!({
            "allowRawAlgorithm": allows("allowRawAlgorithm"),
            "allowNetworkAccess": allows("allowNetworkAccess"),
        });
        if !allows("allowAllPublishedAlgorithms") {
            new["compute"]["publisherTrustedAlgorithms"] = json!([]);
            new["compute"]["publisherTrustedAlgorithmPublishers"] = json!([]);
        }
    }
    new
}

fn take(value: &mut Value, pointer: &str) -> Option<Value> {
    value
        .pointer_mut(pointer)
        .map(Value::take)
        .filter(|taken| !taken.is_null())
}

fn put(object: &mut Value, key: &str, value: Option<Value>) {
    if let Some(value) = value {
        object[key] = value;
    }
}

fn has_content(value: &Value) -> bool {
    match value {
        Value::Null => false,
        Value::String(text) => !text.is_empty(),
        Value::Array(items) => items.iter().any(has_content),
        Value::Object(members) => members.values().any(has_content),
        _ => true,
    }
}

/// Adds to `losses` the largest parts of `whole` that are still untouched in `rest`.
fn collect_losses(rest: &Value, whole: &Value, path: &Path<'_>, key: &str, losses: &mut Vec<Loss>) {
    if !has_content(rest) {
        return;
    }
    let reason = REASONS
        .iter()
        .find(|(keys, _)| keys.contains(&key))
        .map(|(_, reason)| *reason);
    match rest {
        Value::Object(members)
            if rest != whole || holds_a_known_key(members) && reason.is_none() =>
        {
            members.iter().for_each(|(key, member)| {
                collect_losses(member, &whole[key], &path.key(key), key, losses)
            });
        }
        Value::Array(items) if rest != whole && reason.is_none() => {
            items.iter().enumerate().for_each(|(index, item)| {
                collect_losses(item, &whole[index], &path.index(index), "", losses)
            });
        }
        _ => losses.push(Loss {
            path: path.to_string(),
            reason: reason.unwrap_or("v4 has no such field"),
        }),
    }
}

fn holds_a_known_key(members: &Map<String, Value>) -> bool {
    ["trustedAlgorithms", "publisherTrustedAlgorithms", "cost"]
        .iter()
        .any(|key| members.contains_key(*key))
}
