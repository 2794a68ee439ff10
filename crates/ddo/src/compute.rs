//! Which algorithms may run on a dataset. Running them is not ours.

use serde_json::{Value, json};

use crate::{
    Asset, Ddo,
    access::lists,
    envelope,
    model::{Compute, Trusted, TrustedAlgorithm},
};

/// What is to run.
#[derive(Clone, Copy, Debug)]
pub enum Algorithm<'a> {
    /// Code that was not published.
    Raw,
    /// An asset, with the checksum of its files as they are now, if that is known.
    Published(&'a Asset, Option<&'a str>),
}

/// Whether an algorithm may run, and why.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Decision {
    /// Whether it may.
    pub allowed: bool,
    /// Why, or why not.
    pub reason: String,
    /// Whether it is refused because it is no longer what was trusted.
    pub changed: bool,
    /// Whether the job would have network access.
    pub network_access: bool,
}

impl Ddo {
    /// `containerSectionChecksum`: SHA-256 of the container's entry point and checksum. `None` for a dataset.
    pub fn container_checksum(&self) -> Option<String> {
        let container = self.metadata()?.algorithm()?.container()?;
        Some(format!("{:x}", envelope::hash([container.entrypoint()?, container.checksum()?].concat().as_bytes())))
    }

    /// The document with `algorithm` trusted on the service at that position, in place of any earlier entry for it.
    pub fn trusting(&self, service: usize, algorithm: &Self, files_checksum: &str) -> Option<Self> {
        let entry = json!({"did": algorithm.id()?, "filesChecksum": files_checksum, "containerSectionChecksum": algorithm.container_checksum()?});
        let mut json = self.exact().clone();
        let compute = json.get_mut("services")?.get_mut(service)?.get_mut("compute")?.as_object_mut()?;
        let mut list = compute.get("publisherTrustedAlgorithms").and_then(Value::as_array).cloned().unwrap_or_default();
        match list.iter_mut().find(|old| old["did"] == entry["did"]) {
            Some(old) => *old = entry,
            None => list.push(entry),
        }
        compute.insert("publisherTrustedAlgorithms".to_owned(), list.into());
        Some(Self::new(json))
    }
}

impl<'a> Compute<'a> {
    /// Decides on a job that does or does not need the network.
    pub fn decide(self, algorithm: Algorithm<'_>, needs_network: bool) -> Decision {
        let network_access = self.allow_network_access() == Some(true);
        let (allowed, changed, reason) = match algorithm {
            _ if needs_network && !network_access => {
                (false, false, "the job needs the network, and allowNetworkAccess is false".to_owned())
            }
            Algorithm::Raw => {
                let allowed = self.allow_raw_algorithm() == Some(true);
                (allowed, false, format!("it is a raw algorithm, and allowRawAlgorithm is {allowed}"))
            }
            Algorithm::Published(asset, files) => self.decide_published(asset, files),
        };
        Decision { allowed, reason, changed, network_access }
    }

    /// Whether the decision on this algorithm turns on the checksum of its files.
    pub fn pins_files_of(self, algorithm: &Asset) -> bool {
        !self.decide_published(algorithm, None).0 && self.entries_for(algorithm).next().is_some()
    }

    /// The id of the algorithm's service whose files are pinned, if the entry names one.
    pub fn pinned_service_of(self, algorithm: &Asset) -> Option<&'a str> {
        self.entries_for(algorithm).next()?.service_id().filter(|id| !matches!(*id, "" | "*"))
    }

    fn entries_for(self, algorithm: &Asset) -> impl Iterator<Item = TrustedAlgorithm<'a>> {
        let is_it = |did: &str| algorithm.ddo.id().is_some_and(|id| id.eq_ignore_ascii_case(did));
        self.trusted_algorithms().into_iter().flatten().filter_map(move |entry| match entry {
            Trusted::Algorithm(entry) if entry.did().is_some_and(is_it) => Some(entry),
            _ => None,
        })
    }

    /// Each list that is there lets some algorithms in. Only where neither is there does everything get in.
    fn decide_published(self, algorithm: &Asset, files: Option<&str>) -> (bool, bool, String) {
        let (allow, refuse) =
            (|reason: &str| (true, false, reason.to_owned()), |reason: &str| (false, false, reason.to_owned()));
        let Some(container) = algorithm.ddo.container_checksum() else {
            return refuse("that asset is not an algorithm");
        };
        let (publishers, entries) = (self.trusted_publishers(), self.trusted_algorithms());
        if publishers.is_none() && entries.is_none() {
            return allow("the dataset has neither trusted list, which allows every published algorithm");
        }
        if entries.iter().flatten().any(|entry| matches!(entry, Trusted::Any)) {
            return allow("the dataset trusts every published algorithm");
        }
        // The writer, because anybody can send their own NFT to a trusted address.
        let (publishers, writer) = (publishers.unwrap_or_default(), algorithm.event.from);
        if lists(&publishers, writer) {
            return allow(&format!("it was published by {writer}, whom the dataset trusts"));
        }

        let is = |pinned: Option<&str>, actual: Option<&str>| {
            pinned.is_some_and(|pinned| {
                pinned == "*"
                    || actual.is_some_and(|actual| pinned.trim_start_matches("0x").eq_ignore_ascii_case(actual))
            })
        };
        let mut verdict = if lists(&publishers, algorithm.nft.owner) {
            refuse(&format!("its owner is trusted, but its document was written by {writer}, who is not"))
        } else {
            refuse("it is neither among the dataset's trusted algorithms nor by one of its trusted publishers")
        };
        for entry in self.entries_for(algorithm) {
            let what =
                match (is(entry.container_section_checksum(), Some(&container)), is(entry.files_checksum(), files)) {
                    (true, true) => {
                        return allow(
                            "it is among the dataset's trusted algorithms, and its files and container are unchanged",
                        );
                    }
                    (false, _) => "container no longer has the trusted containerSectionChecksum",
                    (true, false) => "files no longer have the trusted filesChecksum",
                };
            verdict = (false, true, format!("it was trusted, but its {what}"));
        }
        verdict
    }
}
