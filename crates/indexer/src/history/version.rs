//! One document that was written, and its verdict.

use alloy_primitives::{Address, B256};
use ddokit_ddo::cache::{IndexVerdict, VersionStatus};
use ddokit_fetch::{parse_url, printable};
use ddokit_store::cache::{Event, EventId, Status, Verdict};
use jiff::Timestamp;

pub(crate) struct Version {
    pub(crate) event: EventId,
    pub(crate) tx: B256,
    pub(crate) by: Address,
    /// The writer, or the NFT's creator if the factory wrote for them.
    pub(crate) publisher: Address,
    pub(crate) time: Timestamp,
    /// The hash or the checksum that was logged with it. v3 has none.
    pub(crate) hash: Option<B256>,
    pub(crate) source: Source,
    pub(crate) validators: Vec<Address>,
    pub(crate) verdict: Verdict,
    /// Whether the store has yet to get that verdict.
    pub(crate) is_unsaved: bool,
}

/// Where a version's document is. Documents are queued by their host, so that a slow one holds up
/// only its own.
pub(crate) enum Source {
    /// In the log.
    Plain,
    /// In the log, for the provider at this host to decrypt.
    Encrypted(String),
    /// At this host.
    Hosted(String),
    /// In the log, and nobody can be asked to decrypt it.
    Sealed,
    /// Nowhere: the registration only points others at a host.
    Absent,
}

impl Source {
    pub(super) fn host_of(url: &str) -> String {
        parse_url(url).map_or_else(
            |_| "(no URL)".to_owned(),
            |url| printable(&url.origin().ascii_serialization()),
        )
    }
}

impl Version {
    pub(super) fn new(event: &Event, by: Address, time: Timestamp, source: Source) -> Self {
        // A new document counts as withheld until it is judged.
        let unjudged = || Verdict::new(Status::Withheld, "");
        Self {
            event: event.id(),
            tx: event.tx,
            by,
            publisher: by,
            time,
            hash: None,
            source,
            validators: Vec::new(),
            verdict: event.verdict.clone().unwrap_or_else(unjudged),
            is_unsaved: false,
        }
    }

    pub(crate) fn is_encrypted(&self) -> bool {
        matches!(self.source, Source::Encrypted(_) | Source::Sealed)
    }

    /// Who has to be asked for it.
    pub(crate) fn host(&self) -> Option<&str> {
        match &self.source {
            Source::Encrypted(host) | Source::Hosted(host) => Some(host),
            _ => None,
        }
    }

    /// If it is hosted, its verdict with the host due to be asked again.
    pub(crate) fn refetched(&self) -> Option<Verdict> {
        let Source::Hosted(host) = &self.source else {
            return None;
        };
        Some(Verdict {
            provider: host.clone(),
            retry_at: 1,
            ..self.verdict.clone()
        })
    }

    pub(crate) fn set_verdict(&mut self, verdict: Verdict) {
        self.is_unsaved |= verdict != self.verdict;
        self.verdict = verdict;
    }

    pub(super) fn status(&self, number: usize) -> VersionStatus {
        let verdict = match self.verdict.status {
            Status::Indexed => IndexVerdict::Indexed,
            Status::Awaiting => IndexVerdict::Awaiting,
            Status::Rejected | Status::Excluded => IndexVerdict::Rejected,
            Status::Withheld => IndexVerdict::Withheld,
        };
        let mut status = VersionStatus::new(verdict, self.verdict.reason.clone());
        status.version = Some(number);
        status.tx_id = Some(self.tx);
        status.block = Some(self.event.block);
        status.datetime = Some(self.time);
        status.from = Some(self.publisher);
        status.encrypted = Some(self.is_encrypted());
        status.hash = self.hash;
        status
    }
}
