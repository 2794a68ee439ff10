//! What an update would change in a document.

use ddokit_chain::Write;
use ddokit_ddo::{Completion, Ddo, Draft, PINS_MEMBER, ServiceValues, json::differences};
use jiff::Timestamp;

use super::{Publisher, seal::FINGERPRINT_MEMBER};
use crate::Error;

impl Publisher {
    /// A word for each part in which a staged draft, laid over the current version, differs from
    /// it. Empty if writing it would change nothing but the date.
    pub(super) async fn difference(
        &self,
        draft: &Draft,
        write: &Write,
        previous: &Ddo,
    ) -> Result<Vec<String>, Error> {
        let mut paths = Vec::new();
        if !draft.says_the_same_as(previous) {
            paths = differences(
                self.as_before(draft, previous).await?.exact(),
                previous.exact(),
            );
        }
        if !draft.is_dated_after(previous) {
            paths.retain(|path| path != "$.metadata.updated");
        }
        let mut words: Vec<_> = paths.iter().map(|path| word_for(path)).collect();
        // A document may have had no room for a fingerprint.
        let before = previous.services().unwrap_or_default();
        let nft = previous.nft_address().unwrap_or_default();
        for (service, old) in draft.services().zip(before) {
            if service.has_clear_files() && !self.has_files_of(service, nft, old).await? {
                words.push("files");
            }
        }
        if write.decryptor_url != self.decryptor_url() {
            words.push("provider");
        }
        if write.flags != self.encoding.flags()
            || write.hash != self.encoding.hash(&previous.to_bytes())
        {
            words.push("encoding");
        }
        let mut distinct = Vec::new();
        for word in words.into_iter().map(ddokit_fetch::printable) {
            if !distinct.contains(&word) {
                distinct.push(word);
            }
        }
        Ok(distinct)
    }

    /// The document that the draft would be with the ciphertexts of the current version. Its
    /// fingerprints then match only where the files are the same.
    async fn as_before(&self, draft: &Draft, previous: &Ddo) -> Result<Ddo, Error> {
        let before = previous.services().unwrap_or_default();
        let mut services = Vec::new();
        for (position, service) in draft.services().enumerate() {
            let old = before.get(position);
            let old_token = old.and_then(|old| old.datatoken_address());
            let old_files = old.and_then(|old| old.files()).unwrap_or_default();
            services.push(ServiceValues {
                datatoken: service.datatoken().or(old_token).unwrap_or_default(),
                endpoint: self.endpoint(service)?,
                files: service.has_clear_files().then(|| old_files.to_owned()),
            });
        }
        let nft = previous.nft_address().unwrap_or_default();
        Ok(self
            .sealed(draft, nft, &services)
            .await?
            .complete(&Completion {
                chain_id: self.factory.chain().id(),
                nft,
                services: &services,
                now: Timestamp::now(),
                previous: Some(previous),
            }))
    }
}

/// Such as `name` for `$.metadata.name`.
fn word_for(path: &str) -> &str {
    let mut parts = path
        .split(['.', '['])
        .skip(1)
        .filter(|part| !part.ends_with(']'));
    let top = parts.next().unwrap_or("document");
    match (top, parts.next(), parts.next()) {
        (
            "services",
            Some("additionalInformation"),
            None | Some(FINGERPRINT_MEMBER | PINS_MEMBER),
        ) => "files",
        ("services", Some("serviceEndpoint"), _) => "provider",
        ("services" | "metadata", Some(member), _) => member,
        _ => top,
    }
}
