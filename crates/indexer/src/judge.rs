//! The verdict on each document.

use alloy_primitives::Address;
use ddokit_client::Opener;
use ddokit_ddo::{AssetId, Ddo, Nft, envelope};
use ddokit_fetch::{parse_url, printable};
use ddokit_store::{
    Error,
    cache::{Status, Verdict},
};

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

/// The document to serve.
pub(crate) struct Served {
    /// Its index among the asset's versions.
    pub(crate) index: usize,
    pub(crate) ddo: Ddo,
}

impl Rules {
    /// Admits every document that is verified and valid.
    pub fn new(opener: Opener) -> Self {
        Self {
            opener,
            publishers: Vec::new(),
            validators: Vec::new(),
        }
    }

    /// Gives every version the verdict that fits the asset's state, as far as that takes no
    /// request. An encrypted document that only its provider can open is left awaiting it.
    pub(crate) fn judge(&self, history: &mut History) -> Result<Option<Served>, Error> {
        let Nft {
            state,
            address: nft,
            ..
        } = history.nft;
        // Kept so that the document to serve need not be parsed twice.
        let mut newest_opened = None;
        for (index, version) in history.versions.iter_mut().enumerate() {
            let is_encrypted = version.write.flags.encrypted;
            if let Some(reason) = self.exclusion(version) {
                version.verdict = Verdict::new(Status::Excluded, reason);
            } else if is_encrypted && !state.shows_document() {
                let reason = format!("the asset is {state}, so its plaintext is erased");
                version.verdict = Verdict::new(Status::Withheld, reason);
            } else if version.verdict.status == Status::Withheld {
                let Some(opened) = self
                    .opener
                    .open_offline(history.chain_id, nft, &version.write)
                else {
                    version.verdict = awaiting(&version.write.decryptor_url);
                    continue;
                };
                version.verdict = verdict(&opened, is_encrypted);
                if version.verdict.status == Status::Indexed {
                    newest_opened = opened.ok().map(|ddo| Served { index, ddo });
                }
            }
        }
        let Some(index) = history.served() else {
            return Ok(None);
        };
        match newest_opened.filter(|opened| opened.index == index) {
            Some(served) => Ok(Some(served)),
            None => Ok(Some(Served {
                index,
                ddo: document(&history.versions[index], history.id())?,
            })),
        }
    }

    /// Judges every version again by today's rules, with no request. This is for verdicts that
    /// another version of the fold stored. [`judge`](Self::judge) must follow.
    pub(crate) fn review(&self, history: &mut History) {
        let id = history.id();
        for version in &mut history.versions {
            let write = &version.write;
            let opened = match kept(&version.verdict.plaintext, id) {
                Some(ddo) => Some(Ok(ddo)),
                None => self
                    .opener
                    .open_offline(history.chain_id, history.nft.address, write),
            };
            let old = &mut version.verdict;
            match opened {
                Some(opened) => *old = verdict(&opened, write.flags.encrypted),
                None if old.is_queued() => {}
                // The first release kept no plaintext of an invalid document. The verdict stands
                // until its provider answers.
                None if old.status == Status::Rejected => {
                    old.provider = awaiting(&write.decryptor_url).provider;
                    old.retry_at = 1;
                }
                None => *old = awaiting(&write.decryptor_url),
            }
        }
    }

    fn exclusion(&self, version: &Version) -> Option<String> {
        if !self.publishers.is_empty() && !self.publishers.contains(&version.publisher) {
            return Some(format!(
                "{} is not among the publishers that this cache allows",
                version.publisher
            ));
        }
        let unproven = !self.validators.is_empty()
            && !version
                .validators
                .iter()
                .any(|validator| self.validators.contains(validator));
        unproven
            .then(|| "it has no proof by one of the validators that this cache requires".to_owned())
    }
}

/// The verdict on a document that was verified, or that failed verification for some reason.
pub(crate) fn verdict(opened: &Result<Ddo, String>, is_encrypted: bool) -> Verdict {
    let ddo = match opened {
        Ok(ddo) => ddo,
        Err(reason) => {
            return Verdict::new(Status::Rejected, format!("it fails verification: {reason}"));
        }
    };
    let report = ddo.validate();
    let verdict = if report.is_valid() {
        Verdict::new(Status::Indexed, "")
    } else {
        let problems: Vec<_> = report
            .errors()
            .take(MAX_PROBLEMS)
            .map(ToString::to_string)
            .collect();
        Verdict::new(
            Status::Rejected,
            format!("it is invalid: {}", problems.join("; ")),
        )
    };
    // A plain document is in its log already. An invalid one is kept too, because a later release
    // may find it valid when its provider is gone.
    let plaintext = is_encrypted.then(|| ddokit_ddo::json::to_string(ddo.exact()).into_bytes());
    Verdict {
        plaintext: plaintext.unwrap_or_default(),
        ..verdict
    }
}

/// The document of a version that was verified before, from its log or its kept plaintext.
pub(crate) fn document(version: &Version, id: AssetId) -> Result<Ddo, Error> {
    let write = &version.write;
    let (column, bytes) = if write.flags.encrypted {
        ("plaintext", Some((&version.verdict.plaintext).into()))
    } else {
        ("log", envelope::decompress(&write.data, write.flags).ok())
    };
    let ddo = bytes.and_then(|bytes| kept(&bytes, id));
    ddo.map(Ddo::without_added_fields)
        .ok_or_else(|| Error::damaged("events", column, "a document"))
}

/// A document that passed verification, and so has this asset's id. Anything else is damage.
fn kept(bytes: &[u8], id: AssetId) -> Option<Ddo> {
    let ddo = Ddo::parse_kept(bytes)?;
    let named = ddo.id()?.parse().ok()?;
    (AssetId::try_from(&named) == Ok(id)).then_some(ddo)
}

/// Documents are queued by their provider's host, so that a slow one holds up only its own.
fn awaiting(decryptor_url: &str) -> Verdict {
    let provider = parse_url(decryptor_url).map_or_else(
        |_| "(no URL)".to_owned(),
        |url| printable(&url.origin().ascii_serialization()),
    );
    Verdict {
        provider,
        ..Verdict::new(Status::Awaiting, "its provider has not answered yet")
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::fixtures::{Logs, OWNER, STRANGER, document, rules};

    /// Each version's status, and the name that is served.
    fn judged(rules: &Rules, logs: &Logs) -> (Vec<Status>, Option<String>) {
        let mut history = logs.history();
        let served = rules.judge(&mut history).unwrap();
        let name = served.map(|served| served.ddo.metadata().unwrap().name().unwrap().to_owned());
        (
            history
                .versions
                .iter()
                .map(|version| version.verdict.status)
                .collect(),
            name,
        )
    }

    #[test]
    fn the_newest_good_version_is_served_whatever_follows_it() {
        let mut nameless = document("");
        nameless["metadata"]["name"] = json!(7);
        let mut foreign = document("Foreign");
        foreign["id"] = ddokit_testkit::did_of(STRANGER).into();
        let logs = Logs::new()
            .plain(&document("Old"))
            .encrypted(&document("New"), 1);
        let logs = logs
            .plain(&nameless)
            .plain(&foreign)
            .encrypted(&document("Newest"), 2);

        use Status::{Awaiting, Indexed, Rejected};
        let statuses = vec![Indexed, Indexed, Rejected, Rejected, Awaiting];
        assert_eq!(judged(&rules(), &logs), (statuses, Some("New".to_owned())));
    }

    #[test]
    fn a_document_waits_in_the_queue_of_its_providers_host() {
        let mut history = Logs::new().encrypted(&document("Rain"), 2).history();
        rules().judge(&mut history).unwrap();
        assert_eq!(
            history.versions[0].verdict.provider,
            "https://provider.example.com"
        );
    }

    #[test]
    fn only_deprecating_and_revoking_hide_the_document() {
        for state in 0..=6 {
            let logs = Logs::new()
                .plain(&document("Old"))
                .encrypted(&document("New"), 1);
            let expected = match state {
                2 | 3 => (vec![Status::Indexed, Status::Withheld], None),
                _ => (
                    vec![Status::Indexed, Status::Indexed],
                    Some("New".to_owned()),
                ),
            };
            assert_eq!(judged(&rules(), &logs.state(state)), expected, "{state}");
        }
    }

    #[test]
    fn each_allow_list_must_be_met() {
        let rain = document("Rain");
        let logs = Logs::new().plain(&rain).proof(STRANGER, &rain);
        let logs = logs
            .plain(&rain)
            .write(STRANGER, &rain, None)
            .proof(STRANGER, &rain);
        let rules = Rules {
            publishers: vec![OWNER],
            validators: vec![STRANGER],
            ..rules()
        };
        assert_eq!(
            judged(&rules, &logs).0,
            [Status::Indexed, Status::Excluded, Status::Excluded]
        );
    }
}
