//! The verdict on each document.

use alloy_primitives::Address;
use ddokit_client::Opener;
use ddokit_ddo::Ddo;
use ddokit_fetch::{parse_url, printable};
use ddokit_store::cache::{Status, Verdict};

use crate::history::{History, Version};

const MAX_PROBLEMS: usize = 5;

/// What a document has to pass.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rules {
    /// Decrypts and verifies.
    pub opener: Opener,
    /// If any are listed, only their documents are indexed.
    pub publishers: Vec<Address>,
    /// If any are listed, a document needs the proof of one of them.
    pub validators: Vec<Address>,
}

impl Rules {
    /// Admits every document that is verified and valid.
    pub fn new(opener: Opener) -> Self {
        Self { opener, publishers: Vec::new(), validators: Vec::new() }
    }

    /// Brings every verdict in line with the asset's state, as far as that takes no request. Returns the document to
    /// serve, if there is one: the newest that is indexed, with its position among the versions.
    pub(crate) fn settle(&self, history: &mut History) -> Option<(usize, Ddo)> {
        let (state, nft, chain_id) = (history.nft.state, history.nft.address, history.chain_id);
        let mut newest = None;
        for (index, version) in history.versions.iter_mut().enumerate() {
            let mut opened = None;
            if let Some(reason) = self.exclusion(version) {
                version.verdict = Verdict::new(Status::Excluded, reason);
            } else if version.write.flags.encrypted && !state.shows_document() {
                version.verdict =
                    Verdict::new(Status::Withheld, format!("the asset is {state}, so its plaintext is erased"));
            } else if version.verdict.status == Status::Withheld {
                (version.verdict, opened) = match self.opener.open_offline(chain_id, nft, &version.write) {
                    Some(outcome) => verdict(outcome, version.write.flags.encrypted),
                    None => (awaiting(&version.write.decryptor_url), None),
                };
            }
            if version.verdict.status == Status::Indexed {
                newest = Some((index, opened));
            }
        }
        let (index, opened) = newest.filter(|_| state.shows_document())?;
        Some((index, opened.or_else(|| document(history, &history.versions[index]))?))
    }

    fn exclusion(&self, version: &Version) -> Option<String> {
        if !self.publishers.is_empty() && !self.publishers.contains(&version.publisher) {
            return Some(format!("{} is not among the publishers that this cache allows", version.publisher));
        }
        let unproven = !self.validators.is_empty()
            && !version.validators.iter().any(|validator| self.validators.contains(validator));
        unproven.then(|| "it has no proof by one of the validators that this cache requires".to_owned())
    }
}

/// The verdict on a document that was opened, and the document if it is good.
pub(crate) fn verdict(outcome: Result<Ddo, String>, encrypted: bool) -> (Verdict, Option<Ddo>) {
    let ddo = match outcome {
        Ok(ddo) => ddo,
        Err(reason) => return (Verdict::new(Status::Rejected, format!("it fails verification: {reason}")), None),
    };
    let report = ddo.validate();
    if !report.is_valid() {
        let problems: Vec<_> = report.errors().take(MAX_PROBLEMS).map(ToString::to_string).collect();
        return (Verdict::new(Status::Rejected, format!("it is invalid: {}", problems.join("; "))), None);
    }
    // A plain document is in its log already.
    let plaintext = if encrypted { ddokit_ddo::json::to_string(ddo.exact()).into_bytes() } else { Vec::new() };
    (Verdict { plaintext, ..Verdict::new(Status::Indexed, "") }, Some(ddo))
}

/// The document of a version that is indexed.
pub(crate) fn document(history: &History, version: &Version) -> Option<Ddo> {
    let write = &version.write;
    if version.verdict.status != Status::Indexed || !history.nft.state.shows_document() {
        return None;
    }
    let bytes = if write.flags.encrypted {
        (&version.verdict.plaintext).into()
    } else {
        ddokit_ddo::envelope::decompress(&write.data, write.flags).ok()?
    };
    Ddo::parse(&bytes).ok().map(Ddo::without_added_fields)
}

/// Queued by host, so that one that is slow holds up only its own documents.
fn awaiting(decryptor_url: &str) -> Verdict {
    let provider = parse_url(decryptor_url)
        .map_or_else(|_| "(no URL)".to_owned(), |url| printable(&url.origin().ascii_serialization()));
    Verdict { provider, ..Verdict::new(Status::Awaiting, "its provider has not answered yet") }
}
