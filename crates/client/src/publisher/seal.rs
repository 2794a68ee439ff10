//! What a document says of the files that it has encrypted: their pins, and a fingerprint by which
//! their publisher can tell that a draft has the same.

use alloy_primitives::{Address, B256, hex};
use ddokit_chain::Wallet;
use ddokit_ddo::{
    Ddo, Draft, PINS_MEMBER, Pin, PinSecret, ServiceDraft, ServiceValues, model::Service,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Publisher, Target};
use crate::Error;

/// The member of a service's `additionalInformation` that has the fingerprint.
pub(super) const FINGERPRINT_MEMBER: &str = "filesFingerprint";
const FINGERPRINT_BYTES: usize = 16;

impl Publisher {
    /// The staged draft with the salts and receipts that its providers are to encrypt.
    pub(super) async fn with_secrets(&self, draft: &Draft, nft: Address) -> Result<Draft, Error> {
        if !draft.services().any(|service| service.has_clear_files()) {
            return Ok(draft.clone());
        }
        let key = self.fingerprint_key().await?;
        let services: Vec<_> = draft.services().collect();
        Ok(draft.with_files(|position, _, file| {
            let Ok(pin) = PinSecret::deserialize(&file["pin"]) else {
                return;
            };
            file["pin"]["salt"] = json!(salt(key, nft, position, pin));
            let provider = self.service_provider(services[position]).ok();
            let receipt = provider.and_then(|it| self.uploads.receipt(&it, pin.hash));
            if let Some(receipt) = receipt.filter(|_| file["type"] == "upload") {
                file["receipt"] = json!(receipt);
            }
        }))
    }

    /// The staged draft with the pins and fingerprint of each service that has clear files.
    /// `values` has their ciphertexts.
    pub(super) async fn sealed(
        &self,
        draft: &Draft,
        nft: Address,
        values: &[ServiceValues],
    ) -> Result<Draft, Error> {
        let mut sealed = draft.clone();
        for (position, (service, values)) in draft.services().zip(values).enumerate() {
            let Some(ciphertext) = &values.files else {
                continue;
            };
            // A trial needs only the size, so the account's signer is not asked for it.
            let key = match nft {
                Address::ZERO => &self.trial_key,
                _ => self.fingerprint_key().await?,
            };
            let fingerprint =
                self.files_fingerprint(key, service, nft, values.datatoken, ciphertext);
            let fingerprint = fingerprint.await?.into();
            sealed.set_information(Some(position), FINGERPRINT_MEMBER, fingerprint);

            let pins = pins(key, nft, position, service);
            if pins.is_empty() {
                sealed.set_information(Some(position), PINS_MEMBER, Value::Null);
            } else if !sealed.set_information(Some(position), PINS_MEMBER, json!(pins)) {
                return Err(Error::Input(format!(
                    "$.services[{position}].additionalInformation must be an object, since the \
                     files' pins go there"
                )));
            }
        }
        Ok(sealed)
    }

    /// Whether a service of the asset with this NFT has the staged service's files.
    pub(super) async fn has_files_of(
        &self,
        staged: ServiceDraft<'_>,
        nft: Address,
        published: Service<'_>,
    ) -> Result<bool, Error> {
        let noted = &published.as_json()["additionalInformation"][FINGERPRINT_MEMBER];
        let (Some(datatoken), Some(ciphertext), true) = (
            published.datatoken_address(),
            published.files(),
            noted.is_string() && staged.has_clear_files(),
        ) else {
            return Ok(false);
        };
        let key = self.fingerprint_key().await?;
        let own = self.files_fingerprint(key, staged, nft, datatoken, ciphertext);
        Ok(*noted == own.await?)
    }

    /// The ciphertext that a staged draft's service has already, if its files and their provider's
    /// key are the same. With a new one, buyers would think that the data had changed.
    pub(super) async fn kept_ciphertext(
        &self,
        draft: &Draft,
        position: usize,
        target: &Target<'_>,
    ) -> Result<Option<String>, Error> {
        let before = target.previous.and_then(Ddo::services).unwrap_or_default();
        let Some((staged, &old)) = draft.services().nth(position).zip(before.get(position)) else {
            return Ok(None);
        };
        let chain_id = self.factory.chain().id();
        let is_same = old.datatoken_address().as_ref() == target.datatokens.get(position)
            && self.has_files_of(staged, target.nft, old).await?
            && self
                .service_provider(staged)?
                .account(chain_id)
                .await?
                .is_some();
        // It holds the pins' salts, which change with the service's position.
        let is_same = is_same
            && old.pins() == pins(self.fingerprint_key().await?, target.nft, position, staged);
        Ok(old.files().filter(|_| is_same).map(str::to_owned))
    }

    /// It is keyed, so that nobody else can test a guess of a location. It covers the provider's
    /// account, so that files are encrypted again once that has another key.
    async fn files_fingerprint(
        &self,
        key: &Wallet,
        service: ServiceDraft<'_>,
        nft: Address,
        datatoken: Address,
        ciphertext: &str,
    ) -> Result<String, Error> {
        let provider = self.service_provider(service)?;
        let account = provider.account(self.factory.chain().id()).await?;
        let plaintext = service.files_plaintext(nft, datatoken).unwrap_or_default();
        let head = format!("files {account:?} {ciphertext} ");
        let fingerprint = key.fingerprint(&[head.as_bytes(), &plaintext].concat());
        Ok(hex::encode(&fingerprint[..FINGERPRINT_BYTES]))
    }
}

fn pins(key: &Wallet, nft: Address, position: usize, service: ServiceDraft<'_>) -> Vec<Pin> {
    let files = service.file_objects().into_iter().enumerate();
    let pins = files.filter_map(|(index, file)| {
        let pin = PinSecret::deserialize(&file["pin"]).ok()?;
        Some(pin.content().pin(index, salt(key, nft, position, pin)))
    });
    pins.collect()
}

/// The same for each version, so that an unchanged file keeps its pin. It differs between services,
/// so that their pins do not show whether they have the same file.
fn salt(key: &Wallet, nft: Address, service: usize, pin: PinSecret) -> B256 {
    key.fingerprint(format!("pin salt {nft} {service} {}", pin.hash).as_bytes())
}
