//! A document as its publisher writes it, and how it becomes a whole one.

use std::fmt;

use alloy_primitives::{Address, U256, hex, utils::parse_ether};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::{
    AssetId, Ddo, Report,
    dates::{self, Reading},
    envelope, files,
    json::{self, Path, member},
    validate::{
        shape::{Checker, STRING, Shape, UNLIMITED, items_of, optional, text_of},
        v4::DID_CONTEXT,
    },
};

// The one version that every generation of Ocean's servers knows, and the one with no length limits.
const DEFAULT_VERSION: &str = "4.1.0";
const DEFAULT_LICENSE: &str = "No License Specified";
const LEADING_KEYS: [&str; 5] = ["@context", "id", "version", "chainId", "nftAddress"];

const SYMBOL: Shape = Shape::And(&STRING, symbol);
const TOKEN: Shape = Shape::Object(&[
    optional("name", STRING),
    optional("symbol", SYMBOL),
    optional("cap", Shape::And(&Shape::Any, cap)),
]);
const NFT: Shape = Shape::Object(&[
    optional("name", STRING),
    optional("symbol", SYMBOL),
    optional("tokenURI", STRING),
    optional("transferable", Shape::Bool),
]);
const SETTINGS: Shape = Shape::Object(&[optional("nft", NFT), optional("datatokens", Shape::List(&TOKEN, UNLIMITED))]);

/// A v4 document in which everything derivable may be left out, and `services[].files` may be clear file objects.
///
/// A whole document is a draft too. Of the fields that a cache adds, `nft` and `datatokens` name the tokens to create;
/// all of them are dropped from what is published.
#[derive(Clone, PartialEq, Eq)]
pub struct Draft(Ddo);

/// The values that publishing derives. Dates and each service's `id`, `timeout` and `serviceEndpoint` are filled in
/// only where the draft leaves them out; the rest replaces what it says.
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
    /// The version being replaced. `created` carries over from it, and an `updated` that was left as it is moves on.
    pub previous: Option<&'a Ddo>,
}

/// The derived values of one service.
#[derive(Clone, Debug)]
pub struct ServiceValues {
    /// Its datatoken.
    pub datatoken: Address,
    /// Its provider's URL.
    pub endpoint: String,
    /// The encryption of [`ServiceDraft::files_plaintext`], as hex, where the draft has clear files.
    pub files: Option<String>,
}

/// What a new NFT is called.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NftSettings {
    /// `nft.name`.
    pub name: String,
    /// `nft.symbol`.
    pub symbol: String,
    /// `nft.tokenURI`.
    pub token_uri: String,
    /// `nft.transferable`.
    pub transferable: bool,
}

/// What a new datatoken is called, from the entry of `datatokens` with the service's id, or else at its position.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TokenSettings {
    /// `name`.
    pub name: String,
    /// `symbol`.
    pub symbol: String,
    /// `cap`, which the draft gives in whole tokens, in the token's smallest unit.
    pub cap: U256,
}

/// One service of a draft.
#[derive(Clone, Copy)]
pub struct ServiceDraft<'a> {
    draft: &'a Draft,
    index: usize,
}

impl Draft {
    /// Reads any JSON object of at most 1 MiB.
    pub fn parse(bytes: &[u8]) -> Result<Self, json::Error> {
        Ddo::parse(bytes).map(Self)
    }

    /// Finds every problem that the completed document would have.
    pub fn validate(&self) -> Report {
        let mut checker = Checker::default();
        let (root, json) = (Path::Root, self.0.as_json());
        checker.check(&SETTINGS, json, &root);
        check_numbers(&mut checker.report, &self.0.clone().without_added_fields().0, &root);

        let list = root.key("services");
        let mut services = Vec::new();
        for service in self.services() {
            if let Some(clear) = service.clear_files() {
                files::check(&mut checker, clear, &list.index(service.index).key("files"));
            }
            services.push(service.stand_in());
        }
        let (chain_id, nft) = (self.chain_id().unwrap_or(1), self.nft_address().unwrap_or_default());
        let mut whole = self.complete(&Completion {
            chain_id,
            nft,
            services: &services,
            now: Timestamp::UNIX_EPOCH,
            previous: None,
        });

        // What the draft does say is checked as it stands, although publishing would replace it.
        let names_its_nft = self.chain_id().is_some() && self.nft_address().is_some();
        for key in ["chainId", "nftAddress", "id"] {
            let unverifiable = key == "id" && !names_its_nft && self.id().is_some();
            if let (Some(value), false) = (given(json, key), unverifiable) {
                whole.0[key] = value.clone();
            }
        }
        for service in self.services() {
            if let Some(value) = given(service.json(), "datatokenAddress") {
                whole.0["services"][service.index]["datatokenAddress"] = value.clone();
            }
        }
        let mut report = whole.validate();
        report.extend(checker.report);
        report
    }

    /// The whole document. It is valid if the draft is.
    pub fn complete(&self, values: &Completion<'_>) -> Ddo {
        let Ddo(mut json) = self.0.clone().without_added_fields();
        fill(&mut json, "@context", json!([DID_CONTEXT]));
        fill(&mut json, "version", DEFAULT_VERSION.into());
        json["id"] = AssetId::of(values.nft, values.chain_id).to_string().into();
        json["chainId"] = values.chain_id.into();
        if self.nft_address() != Some(values.nft) {
            json["nftAddress"] = values.nft.to_string().into();
        }

        if let Some(metadata) = json.get_mut("metadata").filter(|value| value.is_object()) {
            for key in ["created", "updated"] {
                if let Some(Reading::Other(iso)) = metadata.get(key).and_then(Value::as_str).map(dates::read) {
                    metadata[key] = iso.into();
                }
            }
            let now = in_seconds(values.now);
            let before = values.previous.and_then(Ddo::metadata);
            if before.is_some_and(|before| before.updated() == metadata["updated"].as_str()) {
                metadata["updated"] = Value::Null;
            }
            fill(metadata, "created", before.and_then(|before| before.created()).unwrap_or(&now).into());
            fill(metadata, "updated", now.into());
            fill(metadata, "license", DEFAULT_LICENSE.into());
        }

        for (draft, values) in self.services().zip(values.services) {
            let service = &mut json["services"][draft.index];
            if let Value::Object(members) = service {
                members
                    .insert("id".to_owned(), given(draft.json(), "id").cloned().unwrap_or_else(|| draft.id().into()));
                json::lead_with(members, &["id"]);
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
            json::lead_with(members, &LEADING_KEYS);
        }
        Ddo(json)
    }

    /// The draft's content, whatever its spacing and key order. It holds any clear file locations: keep it secret.
    pub fn canonical_bytes(&self) -> Vec<u8> {
        json::sorted(self.0.as_json()).into_bytes()
    }

    /// Whether the draft, less its added fields, is that document.
    pub fn says_the_same_as(&self, ddo: &Ddo) -> bool {
        json::differences(self.0.clone().without_added_fields().as_json(), ddo.as_json()).is_empty()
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

    /// The NFT to create.
    pub fn nft(&self) -> NftSettings {
        let nft = &self.0.as_json()["nft"];
        NftSettings {
            name: nft["name"].as_str().unwrap_or("Data NFT").to_owned(),
            symbol: nft["symbol"].as_str().unwrap_or("DN-1").to_owned(),
            token_uri: text_of(&nft["tokenURI"]).to_owned(),
            transferable: nft["transferable"].as_bool().unwrap_or(true),
        }
    }

    /// The services, in order.
    pub fn services(&self) -> impl ExactSizeIterator<Item = ServiceDraft<'_>> + Clone {
        (0..items_of(&self.0.as_json()["services"]).len()).map(|index| ServiceDraft { draft: self, index })
    }
}

impl From<Ddo> for Draft {
    fn from(ddo: Ddo) -> Self {
        Self(ddo)
    }
}

/// Shows nothing of the content, which may hold file locations.
impl fmt::Debug for Draft {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Draft").finish_non_exhaustive()
    }
}

impl<'a> ServiceDraft<'a> {
    /// Its `id`, or else its position, or the next number that no other service gives as its id.
    pub fn id(self) -> String {
        if let Some(id) = given(self.json(), "id") {
            return text_of(id).to_owned();
        }
        let services = items_of(&self.draft.0.as_json()["services"]);
        let taken = |id: &String| services.iter().any(|service| service["id"] == **id);
        // Stepping by the count keeps two services that both move on from meeting.
        (self.index..)
            .step_by(services.len())
            .map(|number| number.to_string())
            .find(|id| !taken(id))
            .unwrap_or_default()
    }

    /// Whether it gives an `id`.
    pub fn names_its_id(self) -> bool {
        given(self.json(), "id").is_some()
    }

    /// The `datatokenAddress` that it gives, if any.
    pub fn datatoken(self) -> Option<Address> {
        given(self.json(), "datatokenAddress")?.as_str()?.parse().ok()
    }

    /// The `serviceEndpoint` that it gives, if any.
    pub fn endpoint(self) -> Option<&'a str> {
        given(self.json(), "serviceEndpoint")?.as_str()
    }

    /// Whether its files are still to be encrypted.
    pub fn has_clear_files(self) -> bool {
        self.clear_files().is_some()
    }

    /// What its provider has to encrypt, if its files are clear.
    pub fn files_plaintext(self, nft: Address, datatoken: Address) -> Option<Vec<u8>> {
        self.clear_files().map(|clear| files::plaintext(clear, nft, datatoken))
    }

    /// The datatoken to create for it.
    pub fn token(self) -> TokenSettings {
        let (tokens, id) = (items_of(&self.draft.0.as_json()["datatokens"]), self.id());
        let unassigned = tokens.get(self.index).filter(|token| member(token, "serviceId").is_none());
        let token = tokens.iter().find(|token| token["serviceId"] == id).or(unassigned).unwrap_or(&Value::Null);
        TokenSettings {
            name: token["name"].as_str().unwrap_or("Datatoken").to_owned(),
            symbol: token["symbol"].as_str().map_or_else(|| format!("DT-{}", self.index + 1), str::to_owned),
            cap: parse_cap(&token["cap"]).unwrap_or(U256::MAX),
        }
    }

    /// Values of the right form and size, for checking a draft before the real ones exist.
    pub fn stand_in(self) -> ServiceValues {
        // Hashes, because they compress no better than a ciphertext does.
        let noise = (self.index << 16..).flat_map(|counter| envelope::hash(&counter.to_le_bytes()));
        let size =
            self.files_plaintext(Address::ZERO, Address::ZERO).map(|bytes| bytes.len() + envelope::ENCRYPTION_OVERHEAD);
        ServiceValues {
            datatoken: Address::ZERO,
            endpoint: "https://provider.invalid".to_owned(),
            files: size.map(|size| hex::encode_prefixed(noise.take(size).collect::<Vec<u8>>())),
        }
    }

    fn json(self) -> &'a Value {
        &self.draft.0.as_json()["services"][self.index]
    }

    /// Clear files are the array itself, or the object around it that the specification sends to a provider.
    fn clear_files(self) -> Option<&'a Value> {
        let files = &self.json()["files"];
        Some(files.get("files").unwrap_or(files)).filter(|files| files.is_array())
    }
}

/// A member, unless it is one of the placeholders that Ocean's examples put where a value is yet to be derived.
fn given<'a>(object: &'a Value, key: &str) -> Option<&'a Value> {
    member(object, key).filter(|value| match value.as_str() {
        Some(text) => !matches!(text.trim_end_matches('0'), "did:op:" | "0x") && !text.is_empty(),
        None => key != "chainId" || **value != 0,
    })
}

pub(crate) fn fill(object: &mut Value, key: &str, value: Value) {
    if given(object, key).is_none() {
        object[key] = value;
    }
}

pub(crate) fn in_seconds(time: Timestamp) -> String {
    time.strftime("%Y-%m-%dT%H:%M:%SZ").to_string()
}

/// Ocean's tools hash what JavaScript prints, so a number that JavaScript cannot hold would be changed.
fn check_numbers(report: &mut Report, value: &Value, path: &Path<'_>) {
    match value {
        Value::Number(number) if ddokit_did::json::is_rounded(number) => {
            let written = json::stringify(value);
            let message = format!("would be published as {written}; write it as a string to keep every digit");
            let is_fraction = ddokit_did::json::is_fraction(number) && written != "null";
            if is_fraction { report.warn(path, message) } else { report.error(path, message) }
        }
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(index, item)| check_numbers(report, item, &path.index(index)))
        }
        Value::Object(members) => members.iter().for_each(|(key, item)| check_numbers(report, item, &path.key(key))),
        _ => {}
    }
}

fn parse_cap(value: &Value) -> Option<U256> {
    let text = value.as_str().or(value.as_number().map(serde_json::Number::as_str))?;
    let whole = text.len() < 50 && text.bytes().all(|b| b.is_ascii_digit());
    parse_ether(text).ok().filter(|cap| whole && !cap.is_zero())
}

fn cap(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if parse_cap(value).is_none() {
        checker.report.error(path, "must be a whole number of tokens above 0");
    }
}

fn symbol(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if text_of(value).len() > 255 {
        checker.report.error(path, "is longer than 255 bytes");
    }
}
