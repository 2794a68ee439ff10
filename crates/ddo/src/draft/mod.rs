//! A document as its publisher writes it, and how it becomes a whole one.

mod check;
mod edit;
mod members;
mod misplaced;
mod normalize;
mod service;
pub(crate) mod spelling;
mod succession;
mod tokens;
mod values;

use std::fmt;

use alloy_primitives::Address;
use jiff::Timestamp;
use serde_json::{Value, json};

pub use self::{
    service::ServiceDraft,
    succession::Succession,
    tokens::{NftSettings, TokenSettings},
};
use crate::{
    AssetId, Ddo,
    dates::{self, ParsedDate, in_seconds},
    json::{self, member},
    validate::{shape::items_of, v4::DID_CONTEXT},
};

// The one version that every generation of Ocean's servers knows, and the one with no length
// limits.
const DEFAULT_VERSION: &str = "4.1.0";
const DEFAULT_LICENSE: &str = "No License Specified";
const TEMPLATE_ID: &str = "did:op";
const LEADING_KEYS: [&str; 5] = ["@context", "id", "version", "chainId", "nftAddress"];

/// A v4 document in which everything derivable may be left out, and `services[].files` may be clear
/// file objects or local paths.
///
/// A whole document is a draft too. Of the fields that a cache adds, `nft` and `datatokens` name
/// the tokens to create; all of them are dropped from what is published. So is `services[].price`,
/// which makes an offer.
#[derive(Clone, PartialEq, Eq)]
pub struct Draft(Ddo);

/// The values that publishing derives. Dates and each service's `id`, `timeout` and
/// `serviceEndpoint` are filled in only where the draft leaves them out; the rest replaces what it
/// says.
#[derive(Clone, Debug)]
pub struct Completion<'a> {
    /// The chain.
    pub chain_id: u64,
    /// The asset's NFT.
    pub nft: Address,
    /// One entry for each of [`Draft::services`].
    pub services: &'a [ServiceValues],
    /// For `metadata.created` and `metadata.updated`.
    pub now: Timestamp,
    /// The version being replaced. Its `created` is kept. If the draft still has its `updated`,
    /// that is set to `now`.
    pub previous: Option<&'a Ddo>,
}

/// The derived values of one service.
#[derive(Clone, Debug)]
pub struct ServiceValues {
    /// Its datatoken.
    pub datatoken: Address,
    /// Its provider's URL.
    pub endpoint: String,
    /// The encryption of [`ServiceDraft::files_plaintext`], as hex, where the draft has clear
    /// files.
    pub files: Option<String>,
}

impl Draft {
    /// Reads any JSON object of at most 1 MiB.
    pub fn parse(bytes: &[u8]) -> Result<Self, json::Error> {
        Ddo::parse(bytes).map(Self::from)
    }

    /// The whole document. It is valid if the draft is.
    pub fn complete(&self, values: &Completion<'_>) -> Ddo {
        let mut json = self.without_settings();
        fill(&mut json, "@context", json!([DID_CONTEXT]));
        fill(&mut json, "version", DEFAULT_VERSION.into());
        json["id"] = AssetId::of(values.nft, values.chain_id).to_string().into();
        json["chainId"] = values.chain_id.into();
        if self.nft_address() != Some(values.nft) {
            json["nftAddress"] = values.nft.to_string().into();
        }

        if let Some(metadata) = json.get_mut("metadata").filter(|value| value.is_object()) {
            for key in ["created", "updated"] {
                if let Some(ParsedDate::Other(iso)) =
                    metadata.get(key).and_then(Value::as_str).map(dates::read)
                {
                    metadata[key] = iso.into();
                }
            }
            let now = in_seconds(values.now);
            let before = values.previous.and_then(Ddo::metadata);
            if before.is_some_and(|before| before.updated() == metadata["updated"].as_str()) {
                metadata["updated"] = Value::Null;
            }
            fill(
                metadata,
                "created",
                before
                    .and_then(|before| before.created())
                    .unwrap_or(&now)
                    .into(),
            );
            fill(metadata, "updated", now.into());
            fill(metadata, "license", DEFAULT_LICENSE.into());
        }

        for (draft, values) in self.services().zip(values.services) {
            let service = &mut json["services"][draft.index];
            if let Value::Object(members) = service {
                members.insert(
                    "id".to_owned(),
                    given(draft.json(), "id")
                        .cloned()
                        .unwrap_or_else(|| draft.id().into()),
                );
                json::move_to_front(members, &["id"]);
                if draft.datatoken() != Some(values.datatoken) {
                    service["datatokenAddress"] = values.datatoken.to_string().into();
                }
                fill(service, "serviceEndpoint", values.endpoint.as_str().into());
                fill(service, "timeout", 0.into());
                if let Some(files) = &values.files {
                    service["files"] = files.as_str().into();
                }
            }
        }
        if let Value::Object(members) = &mut json {
            json::move_to_front(members, &LEADING_KEYS);
        }
        Ddo::new(json)
    }

    /// The draft's content, whatever its spacing and key order. It holds any clear file locations:
    /// keep it secret.
    pub fn canonical_bytes(&self) -> Vec<u8> {
        json::sorted(self.0.exact()).into_bytes()
    }

    /// Whether the draft, less its added fields and prices, is that document.
    pub fn says_the_same_as(&self, ddo: &Ddo) -> bool {
        json::differences(&self.without_settings(), ddo.exact()).is_empty()
    }

    /// Whether it gives a time of update that is later than that document's.
    #[doc(hidden)]
    pub fn is_dated_after(&self, ddo: &Ddo) -> bool {
        let time = |ddo: &Ddo| crate::parse_time(ddo.metadata()?.updated()?).ok();
        time(&self.0).is_some_and(|own| time(ddo).is_none_or(|other| own > other))
    }

    /// Whether it has the `id` of ocean-cli's templates. That tool replaces a template's chain and
    /// provider, since they are only those of the template's author.
    #[doc(hidden)]
    pub fn is_template(&self) -> bool {
        self.0.id() == Some(TEMPLATE_ID)
    }

    /// The draft without its first service's endpoint.
    #[doc(hidden)]
    pub fn without_first_endpoint(self) -> Self {
        let mut json = self.0.into_exact();
        if let Some(Value::Object(service)) = json.pointer_mut("/services/0") {
            service.shift_remove("serviceEndpoint");
        }
        Self(Ddo::new(json))
    }

    /// The asset's name, for a message.
    #[doc(hidden)]
    pub fn name(&self) -> &str {
        self.0
            .metadata()
            .and_then(|metadata| metadata.name())
            .unwrap_or_default()
    }

    /// The `id` that the draft gives, if any.
    pub fn id(&self) -> Option<AssetId> {
        AssetId::try_from(&self.0.id()?.parse().ok()?).ok()
    }

    /// The `chainId` that the draft gives, if any.
    pub fn chain_id(&self) -> Option<u64> {
        self.0.chain_id().filter(|id| *id != 0)
    }

    /// The `nftAddress` that the draft gives, if any.
    pub fn nft_address(&self) -> Option<Address> {
        self.0.nft_address().filter(|address| !address.is_zero())
    }

    /// The services, in order.
    pub fn services(&self) -> impl ExactSizeIterator<Item = ServiceDraft<'_>> + Clone {
        (0..items_of(&self.0.as_json()["services"]).len())
            .map(|index| ServiceDraft { draft: self, index })
    }
}

impl From<Ddo> for Draft {
    fn from(ddo: Ddo) -> Self {
        let mut json = ddo.into_exact();
        normalize::normalize(&mut json);
        Self(Ddo::new(json))
    }
}

/// Shows nothing of the content, which may hold file locations.
impl fmt::Debug for Draft {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Draft").finish_non_exhaustive()
    }
}

/// A member's value, unless it is a placeholder that Ocean's examples use for a value to be
/// derived.
fn given<'a>(object: &'a Value, key: &str) -> Option<&'a Value> {
    member(object, key).filter(|value| match value.as_str() {
        Some(text) => {
            !matches!(text.trim_end_matches('0'), TEMPLATE_ID | "did:op:" | "0x")
                && !text.is_empty()
        }
        None => key != "chainId" || **value != 0,
    })
}

pub(crate) fn fill(object: &mut Value, key: &str, value: Value) {
    if given(object, key).is_none() {
        object[key] = value;
    }
}
