//! The documents of `did:op` before v4: OEP-7's, whose checksum is in a registry, and v3's, which
//! are on chain.
//!
//! The two have one layout, so they have one model. As with v4, a document is kept as the JSON that
//! it came as.

mod convert;
mod integrity;
mod listing;
mod validate;

use alloy_primitives::{Address, B256};
use ddokit_did::{
    Did,
    json::{Exact, number_text},
};
use jiff::Timestamp;
use serde_json::{Value, json};

#[doc(hidden)]
pub use self::listing::EarlierId;
pub use self::{
    convert::{Conversion, Loss},
    integrity::{Dialect, Integrity, Tampering},
    listing::Generation,
};
use crate::{
    AssetId, Report,
    dates::in_seconds,
    draft::fill,
    json::{self, member},
    model::Credentials,
    validate::{shape::items_of, v4::DID_CONTEXT},
    view::{FromJson, getters, view_getters, views, whole_number},
};

const LEADING_KEYS: [&str; 4] = ["@context", "id", "created", "updated"];
/// The example in the v3 specification has one of these beside `credentials`, and not in it.
const CREDENTIAL_LISTS: [&str; 2] = ["allow", "deny"];
/// What v3's Aquarius adds to a document.
const V3_ADDED_FIELDS: [&str; 5] = [
    "event",
    "price",
    "dataTokenInfo",
    "isInPurgatory",
    "purgatoryData",
];

/// An OEP-7 or v3 document. It need not be valid or complete.
#[derive(Clone, PartialEq, Eq, serde::Serialize)]
#[serde(transparent)]
pub struct Document {
    json: Exact,
    /// Each service's `cost` as text, by position. It is stored because [`Service::cost`] returns a
    /// `&str`, which cannot be borrowed from a JSON number.
    #[serde(skip)]
    costs: Vec<Option<String>>,
}

/// The datatoken that a 40-digit `did:op` names. `None` for any other DID.
pub fn v3_datatoken(did: &Did) -> Option<Address> {
    did.method_specific_id()
        .parse()
        .ok()
        .filter(|_| did.method() == "op")
}

/// A datatoken's DID, in the mixed case that Ocean's v3 cache uses.
pub fn v3_did(datatoken: Address) -> Did {
    format!("did:op:{}", &datatoken.to_string()[2..])
        .parse()
        .expect("hex digits make a valid DID")
}

impl Document {
    /// Reads any JSON object of at most 1 MiB.
    pub fn parse(bytes: &[u8]) -> Result<Self, json::Error> {
        json::parse_document(bytes).map(Self::new)
    }

    fn new(object: Value) -> Self {
        let cost = |service: &Value| {
            let cost = &service["attributes"]["main"]["cost"];
            cost.as_str()
                .map(Into::into)
                .or_else(|| number_text(cost))
                .map(String::from)
        };
        Self {
            costs: items_of(&object["service"]).iter().map(cost).collect(),
            json: object.into(),
        }
    }

    /// The document as it was read.
    ///
    /// A number that a `Value` cannot hold is given as the nearest one that it can. Checksums and
    /// serializing use the number as it was written.
    pub fn as_json(&self) -> &Value {
        self.json.nearest()
    }

    /// The document with every number as it was written, for the functions of [`json`].
    #[doc(hidden)]
    pub fn exact(&self) -> &Value {
        self.json.exact()
    }

    /// `service`.
    pub fn services(&self) -> Option<Vec<Service<'_>>> {
        let entries = self.as_json()["service"]
            .as_array()?
            .iter()
            .zip(items_of(&self.exact()["service"]));
        let services = entries
            .zip(&self.costs)
            .filter(|((json, _), _)| json.is_object());
        Some(
            services
                .map(|((json, exact), cost)| Service {
                    json,
                    exact,
                    cost: cost.as_deref(),
                })
                .collect(),
        )
    }

    /// Its `id`, if that is a DID.
    pub fn did(&self) -> Option<Did> {
        self.id()?.parse().ok()
    }

    /// Finds every problem that keeps it from being registered. What registering derives may be
    /// left out.
    pub fn validate_oep7(&self) -> Report {
        validate::check_oep7(&self.clone().indexed())
    }

    /// Finds every problem that it has as a v3 document. What publishing derives may be left out.
    pub fn validate_v3(&self) -> Report {
        validate::check_v3(&self.clone().indexed())
    }

    /// The checksum that goes on chain, which is also the id of a DID that is derived from the
    /// content.
    pub fn integrity_checksum(&self) -> B256 {
        integrity::of_map(&integrity::checksums(&self.clone().indexed()))
    }

    /// The whole OEP-7 document for `id`, with a new proof. `sign` makes `creator`'s EIP-191
    /// signature of a message.
    pub fn signed(
        &self,
        id: AssetId,
        creator: Address,
        now: Timestamp,
        sign: impl FnOnce(&[u8]) -> Vec<u8>,
    ) -> Self {
        let whole = self.completed(&id.did(), creator, now);
        let proof = json!({
            "type": "DDOIntegritySignature",
            "created": in_seconds(now),
            "creator": creator.to_string(),
            "signatureValue": alloy_primitives::hex::encode_prefixed(sign(&Self::proof_message(id))),
            "checksum": integrity::checksums(&whole),
        });
        whole.with("proof", proof)
    }

    /// The message that [`signed`](Self::signed) asks a signature of, for a signer that has to be
    /// awaited.
    #[doc(hidden)]
    pub fn proof_message(id: AssetId) -> Vec<u8> {
        id.to_string().into_bytes()
    }

    /// The whole v3 document for a datatoken, without the fields that a cache adds.
    pub fn for_datatoken(&self, datatoken: Address, creator: Address, now: Timestamp) -> Self {
        let whole = self
            .completed(&v3_did(datatoken), creator, now)
            .without_added_fields();
        whole.with("dataToken", datatoken.to_string().into())
    }

    /// The document with this as its `created`, unless it has one.
    #[doc(hidden)]
    pub fn or_created(&self, time: Timestamp) -> Self {
        let mut json = self.exact().clone();
        fill(&mut json, "created", in_seconds(time).into());
        Self::new(json)
    }

    /// The document without the fields that v3's cache adds.
    pub fn without_added_fields(self) -> Self {
        Self::new(json::without(self.json.into_exact(), &V3_ADDED_FIELDS))
    }

    fn with(self, key: &str, value: Value) -> Self {
        let mut json = self.json.into_exact();
        json[key] = value;
        Self::new(json)
    }

    fn completed(&self, did: &Did, creator: Address, now: Timestamp) -> Self {
        let mut json = self.or_created(now).indexed().json.into_exact();
        let key = format!("{did}#keys-1");
        json["id"] = did.as_str().into();
        json["updated"] = in_seconds(now).into();
        fill(&mut json, "@context", DID_CONTEXT.into());
        if member(&json, "publicKey").is_none() {
            json["publicKey"] =
                json!([{"id": key, "type": "EthereumECDSAKey", "owner": creator.to_string()}]);
            fill(
                &mut json,
                "authentication",
                json!([{"type": "EthereumECDSAKey", "publicKey": key}]),
            );
        }
        if let Value::Object(members) = &mut json {
            json::move_to_front(members, &LEADING_KEYS);
        }
        Self::new(json)
    }

    /// Gives each service that has no index its position.
    fn indexed(self) -> Self {
        let mut json = self.json.into_exact();
        let services = json
            .get_mut("service")
            .and_then(Value::as_array_mut)
            .into_iter()
            .flatten();
        for (position, service) in services.enumerate() {
            if service.is_object() && number_text(service).is_none() {
                fill(service, "index", position.into());
            }
        }
        Self::new(json)
    }

    getters! { 'a;
        id: "id" => &'a str,
        created: "created" => &'a str,
        updated: "updated" => &'a str,
        public_keys: "publicKey" => Vec<PublicKey<'a>>,
        authentication: "authentication" => Vec<Authentication<'a>>,
        proof: "proof" => Proof<'a>,
        datatoken: "dataToken" => Address,
        credentials: "credentials" => Credentials<'a>,
    }
}

/// Shows nothing of the content, which may hold file locations.
impl std::fmt::Debug for Document {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Document")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}

/// A service's index. It is written as a number or as a string, and `1` is the same index as `"1"`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Index(pub String);

impl FromJson<'_> for Index {
    fn from_json(value: &Value) -> Option<Self> {
        value
            .as_str()
            .map(str::to_owned)
            .or_else(|| Some(whole_number(value)?.to_string()))
            .map(Self)
    }
}

views! {
    /// A key that the document lists.
    PublicKey {
        id: "id" => &'a str,
        kind: "type" => &'a str,
        owner: "owner" => &'a str,
    }

    /// A way to authenticate as the DID.
    Authentication {
        kind: "type" => &'a str,
        public_key: "publicKey" => &'a str,
    }

    /// The creator's signature, and each service's checksum.
    Proof {
        kind: "type" => &'a str,
        created: "created" => &'a str,
        creator: "creator" => Address,
        signature_value: "signatureValue" => &'a str,
        checksums: "checksum" => &'a Value,
    }
}

/// The asset's metadata, or a way to use it.
#[derive(Clone, Copy, Debug)]
pub struct Service<'a> {
    json: &'a Value,
    exact: &'a Value,
    cost: Option<&'a str>,
}

impl<'a> Service<'a> {
    /// The whole object, with the members that have no getter.
    pub fn as_json(self) -> &'a Value {
        self.json
    }

    view_getters! {
        index: "index" => Index,
        kind: "type" => &'a str,
        service_endpoint: "serviceEndpoint" => &'a str,
        attributes: "attributes" => &'a Value,
    }

    /// `attributes.main`: all that OEP-7's checksum covers.
    pub fn main(self) -> Option<&'a Value> {
        member(self.attributes()?, "main")
    }

    /// v3's price in datatokens, as it is written.
    pub fn cost(self) -> Option<&'a str> {
        self.cost
    }

    /// [`main`](Self::main) with every number as it was written, which is what checksums are taken
    /// of.
    fn exact_main(self) -> Option<&'a Value> {
        member(&self.exact["attributes"], "main")
    }

    /// For how many seconds an order holds; 0 for ever.
    pub fn timeout(self) -> Option<u64> {
        whole_number(&self.main()?["timeout"])
    }

    /// Whether it is the one that describes the asset.
    pub(crate) fn is_metadata(self) -> bool {
        self.kind()
            .is_some_and(|kind| kind.eq_ignore_ascii_case("metadata"))
    }
}
