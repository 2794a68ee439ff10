//! The verdict on each document.

use alloy_primitives::Address;
use ddokit_client::Opener;
use ddokit_ddo::{
    AssetState, Ddo, Report,
    earlier::{Document, EarlierId, Generation},
};
use ddokit_did::json;
use ddokit_store::{
    Error,
    cache::{Status, Verdict},
};

use crate::{
    documents::{Documents, Kept},
    history::{History, MAX_LISTED, Source, Subject, Version},
};

const MAX_PROBLEMS: usize = 5;
/// While providers fail for the newest versions, older ones are asked for, up to this many in all.
const MAX_QUEUED_VERSIONS: usize = 8;
const NOT_ANSWERED: &str = "its provider has not answered yet";
const REPLACED: &str = "a newer version has replaced it, so it is opened only once its status is \
                        asked for by its transaction";

const NFTS_DID: &str = "it is the DID of a data NFT, so no registered document stands for it";
const NO_DOCUMENT: &str = "it registers no document: the DID is a provider's";
/// A listing wraps an earlier document, and a search's reply wraps that.
const MAX_EARLIER_DEPTH: usize = 100;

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
    /// Whether it was just judged for the first time, and decrypted with the server's own key.
    pub(crate) is_newly_decrypted: bool,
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
    ///
    /// With `is_outdated`, the stored verdicts are another fold's, and are not relied on.
    ///
    /// It goes from the newest version back, and holds at most two documents at a time.
    pub(crate) fn judge(
        &self,
        history: &mut History,
        kept: &dyn Kept,
        is_outdated: bool,
    ) -> Result<Option<Served>, Error> {
        let state = history.state();
        let documents = Documents::of(history, &self.opener, kept);
        let earlier_id = match &history.subject {
            Subject::Earlier(earlier) => Some(earlier.id),
            Subject::Nft(_) => None,
        };
        let is_nfts_did = match earlier_id {
            Some(EarlierId::Oep7(id)) => kept.has_nft(id)?,
            _ => false,
        };
        let count = history.versions.len();
        let mut served = None;
        for (index, version) in history.versions.iter_mut().enumerate().rev() {
            if let Some(verdict) = self.verdict_unopened(version, state, is_nfts_did) {
                version.set_verdict(verdict);
                continue;
            }
            let status = version.verdict.status;
            let is_unjudged = is_outdated || matches!(status, Status::Withheld | Status::Excluded);
            let may_be_served = served.is_none() && state.shows_document();
            if !(is_unjudged || (may_be_served && status == Status::Indexed)) {
                continue;
            }
            // Each change from a hiding state would otherwise cost all the versions again.
            let is_listed = count - index <= MAX_LISTED;
            let is_worth_opening = may_be_served || is_listed || version.host().is_none();
            let opened = if is_worth_opening {
                documents.open(version)?
            } else {
                None
            };
            let Some(opened) = opened else {
                leave_to_provider(version, may_be_served);
                continue;
            };
            if is_unjudged || opened.document.is_err() {
                let generation = earlier_id.map(EarlierId::generation);
                version.set_verdict(verdict(&opened.document, generation));
            }
            // The copy is an earlier version's with the same checksum, and the host's may differ.
            if status == Status::Withheld
                && let Some(verdict) = version.refetched()
            {
                version.set_verdict(verdict);
            }
            if may_be_served && version.verdict.status == Status::Indexed {
                let is_newly_decrypted = is_unjudged && opened.is_own;
                served = opened.document.ok().map(|ddo| Served {
                    index,
                    ddo,
                    is_newly_decrypted,
                });
            }
        }
        let newer = served.as_ref().map_or(0, |served| served.index + 1);
        schedule(&mut history.versions, newer, is_outdated);
        Ok(served)
    }

    /// The verdict on a version, if it does not depend on its document.
    fn verdict_unopened(
        &self,
        version: &Version,
        state: AssetState,
        is_nfts_did: bool,
    ) -> Option<Verdict> {
        if let Some(reason) = self.exclusion(version) {
            return Some(Verdict::new(Status::Excluded, reason));
        }
        Some(match version.source {
            _ if is_nfts_did => Verdict::new(Status::Excluded, NFTS_DID),
            Source::Encrypted(_) if !state.shows_document() => {
                let reason = format!("the asset is {state}, so its plaintext is erased");
                Verdict::new(Status::Withheld, reason)
            }
            Source::Sealed => Verdict::new(Status::Withheld, ddokit_client::SEALED_V3),
            Source::Absent => Verdict::new(Status::Rejected, NO_DOCUMENT),
            _ => return None,
        })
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

/// Gives a version that is not at hand the verdict that holds until its provider answers.
fn leave_to_provider(version: &mut Version, may_be_served: bool) {
    let provider = version.host().unwrap_or_default().to_owned();
    let verdict = match version.verdict.status {
        _ if version.verdict.is_queued() => return,
        Status::Indexed if !may_be_served => return,
        // The first release kept no plaintext of an invalid document, and today's rules may differ.
        Status::Rejected if may_be_served => Verdict {
            provider,
            retry_at: 1,
            ..version.verdict.clone()
        },
        Status::Rejected => return,
        _ => Verdict {
            provider,
            ..Verdict::new(Status::Awaiting, NOT_ANSWERED)
        },
    };
    version.set_verdict(verdict);
}

/// Decides which awaited versions their providers are asked for. Only those from the index `newer`
/// on could replace the one that is served. The newest goes first, and the next follows if that
/// fails.
fn schedule(versions: &mut [Version], newer: usize, is_outdated: bool) {
    let mut queued = 0;
    let mut has_untried = false;
    for (index, version) in versions.iter_mut().enumerate().rev() {
        let old = &version.verdict;
        let has_room = index >= newer && queued < MAX_QUEUED_VERSIONS;
        // Its provider has sent other bytes, and may yet send the right ones.
        // Or it is served, and its host may have a newer copy.
        if old.status != Status::Awaiting && old.is_queued() {
            queued += 1;
            if !has_room && index + 1 != newer {
                version.set_verdict(Verdict {
                    retry_at: 0,
                    ..old.clone()
                });
            }
            continue;
        }
        if old.status != Status::Awaiting {
            continue;
        }
        let is_wanted = has_room && !has_untried;
        queued += usize::from(is_wanted);
        has_untried |= is_wanted && old.attempts == 0;
        let is_demanded = old.retry_at == 1 && !is_outdated;
        let (reason, retry_at) = match (is_wanted, old.retry_at == Verdict::ON_DEMAND) {
            (true, true) => (NOT_ANSWERED, 0),
            (false, false) if !is_demanded => (REPLACED, Verdict::ON_DEMAND),
            _ => continue,
        };
        version.set_verdict(Verdict {
            reason: reason.to_owned(),
            retry_at,
            ..old.clone()
        });
    }
}

/// The verdict on a document that was verified, or that failed verification for some reason.
/// `generation` is `None` for v4.
pub(crate) fn verdict(opened: &Result<Ddo, String>, generation: Option<Generation>) -> Verdict {
    let report = match opened {
        Ok(ddo) if generation.is_none() => ddo.validate(),
        Ok(ddo) if json::depth(ddo.exact()) > MAX_EARLIER_DEPTH => {
            return Verdict::new(Status::Rejected, "it has more than 100 levels");
        }
        Ok(ddo) if generation == Some(Generation::V3) => Document::of_ddo(ddo).validate_v3(),
        // Ocean's clients of that time each had a layout of their own.
        Ok(_) => Report::default(),
        Err(reason) => {
            return Verdict::new(Status::Rejected, format!("it fails verification: {reason}"));
        }
    };
    if report.is_valid() {
        return Verdict::new(Status::Indexed, "");
    }
    let problems: Vec<_> = report
        .errors()
        .take(MAX_PROBLEMS)
        .map(ToString::to_string)
        .collect();
    Verdict::new(
        Status::Rejected,
        format!("it is invalid: {}", problems.join("; ")),
    )
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::fixtures::{Logs, OWNER, STRANGER, document, rules};

    /// Each version's status, and the name that is served.
    fn judged(rules: &Rules, logs: &Logs) -> (Vec<Status>, Option<String>) {
        let mut history = logs.history();
        let served = rules.judge(&mut history, logs, false).unwrap();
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
        let logs = Logs::new().encrypted(&document("Rain"), 2);
        let mut history = logs.history();
        rules().judge(&mut history, &logs, false).unwrap();
        assert_eq!(
            history.versions[0].verdict.provider,
            "https://provider.example.com"
        );
    }

    #[test]
    fn the_newest_version_is_asked_for_first_and_up_to_seven_more_while_that_fails() {
        let logs = (0..12).fold(Logs::new(), |logs, _| logs.encrypted(&document("Rain"), 2));
        let mut history = logs.history();
        for failures in 0..10 {
            rules().judge(&mut history, &logs, false).unwrap();
            let mut queued = Vec::new();
            for (index, version) in history.versions.iter_mut().enumerate() {
                if version.verdict.retry_at != Verdict::ON_DEMAND {
                    queued.push(index);
                    version.verdict.attempts += 1;
                }
            }
            assert_eq!(queued, Vec::from_iter(11 - failures.min(7)..12));
        }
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
