//! One service of a draft.

use alloy_primitives::{Address, hex};
use serde_json::{Map, Value};

use super::{Draft, ServiceValues, given};
use crate::{
    default_parameters, envelope, files,
    validate::shape::{items_of, text_of},
};

/// The first byte of every ciphertext.
const PUBLIC_KEY_PREFIX: u8 = 4;

/// One service of a draft.
#[derive(Clone, Copy)]
pub struct ServiceDraft<'a> {
    pub(super) draft: &'a Draft,
    pub(super) index: usize,
}

impl<'a> ServiceDraft<'a> {
    /// Its `id`, or else its position, or the next number that no other service gives as its id.
    pub fn id(self) -> String {
        if let Some(id) = given(self.json(), "id") {
            return text_of(id).to_owned();
        }
        let services = items_of(&self.draft.0.as_json()["services"]);
        let taken = |id: &String| services.iter().any(|service| service["id"] == **id);
        // Step by the number of services, so that two services cannot arrive at the same id.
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
        given(self.json(), "datatokenAddress")?
            .as_str()?
            .parse()
            .ok()
    }

    /// The `serviceEndpoint` that it gives, if any.
    pub fn endpoint(self) -> Option<&'a str> {
        given(self.json(), "serviceEndpoint")?.as_str()
    }

    /// Whether its files are still to be encrypted.
    pub fn has_clear_files(self) -> bool {
        self.clear_files().is_some()
    }

    /// Its `files`, if they are encrypted already.
    #[doc(hidden)]
    pub fn encrypted_files(self) -> Option<&'a str> {
        self.json()["files"].as_str()
    }

    /// Whether it declares any consumer parameter.
    #[doc(hidden)]
    pub fn has_parameters(self) -> bool {
        !items_of(&self.json()["consumerParameters"]).is_empty()
    }

    /// Whether a consumer must give a parameter, without which a file's host may refuse.
    #[doc(hidden)]
    pub fn requires_parameters(self) -> bool {
        let parameters = items_of(&self.json()["consumerParameters"]);
        parameters
            .iter()
            .any(|parameter| parameter["required"] == true)
    }

    /// The values that a provider tries its files with.
    #[doc(hidden)]
    pub fn default_parameters(self) -> Map<String, Value> {
        let services = self.draft.0.services().unwrap_or_default();
        let declared = services
            .get(self.index)
            .and_then(|service| service.consumer_parameters());
        default_parameters(&declared.unwrap_or_default())
    }

    /// Its clear file objects.
    #[doc(hidden)]
    pub fn file_objects(self) -> Vec<Value> {
        self.clear_files()
            .map(files::normalized)
            .unwrap_or_default()
    }

    /// What its provider has to encrypt, if its files are clear.
    pub fn files_plaintext(self, nft: Address, datatoken: Address) -> Option<Vec<u8>> {
        self.clear_files()
            .map(|clear| files::plaintext(clear, nft, datatoken))
    }

    /// Values of the right form and size, for checking a draft before the real ones exist.
    pub fn stand_in(self) -> ServiceValues {
        // Hashes, because they compress no better than a ciphertext does.
        let noise = (self.index << 16..).flat_map(|counter| envelope::hash(&counter.to_le_bytes()));
        let noise = [PUBLIC_KEY_PREFIX].into_iter().chain(noise);
        let size = self
            .files_plaintext(Address::ZERO, Address::ZERO)
            .map(|bytes| bytes.len() + envelope::ENCRYPTION_OVERHEAD);
        ServiceValues {
            datatoken: Address::ZERO,
            endpoint: "https://provider.invalid".to_owned(),
            files: size.map(|size| hex::encode_prefixed(noise.take(size).collect::<Vec<u8>>())),
        }
    }

    pub(super) fn json(self) -> &'a Value {
        &self.draft.0.as_json()["services"][self.index]
    }

    /// Clear files are the array itself, or the object around it that the specification sends to a
    /// provider.
    pub(super) fn clear_files(self) -> Option<&'a Value> {
        let files = &self.json()["files"];
        Some(files.get("files").unwrap_or(files)).filter(|files| files.is_array())
    }
}
