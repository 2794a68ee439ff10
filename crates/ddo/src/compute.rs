//! Deciding which algorithms may run on a dataset. ddokit does not run them.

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

/// A [`Decision`] without the part about the network.
struct IndexVerdict {
    allowed: bool,
    changed: bool,
    reason: String,
}

impl IndexVerdict {
    fn allow(reason: &str) -> Self {
        Self {
            allowed: true,
            changed: false,
            reason: reason.to_owned(),
        }
    }

    fn refuse(reason: &str) -> Self {
        Self {
            allowed: false,
            changed: false,
            reason: reason.to_owned(),
        }
    }
}

/// Whether two endpoints are the same, but for their spelling.
#[doc(hidden)]
pub fn is_same_provider(one: Option<&str>, other: Option<&str>) -> bool {
    let parse = |url: Option<&str>| url::Url::parse(url?.trim().trim_end_matches('/')).ok();
    parse(one).is_some() && parse(one) == parse(other)
}

impl Ddo {
    /// `containerSectionChecksum`: SHA-256 of the container's entry point and checksum. `None` for
    /// a dataset.
    pub fn container_checksum(&self) -> Option<String> {
        let container = self.metadata()?.algorithm()?.container()?;
        Some(format!(
            "{:x}",
            envelope::hash(
                [container.entrypoint()?, container.checksum()?]
                    .concat()
                    .as_bytes()
            )
        ))
    }

    /// The document with `algorithm` trusted on the service at that position, in place of any
    /// earlier entry for it. The entry names the algorithm's provider, if that is not the dataset's.
    pub fn trusting(&self, service: usize, algorithm: &Self, files_checksum: &str) -> Option<Self> {
        let mut entry = json!({
            "did": algorithm.id()?,
            "filesChecksum": files_checksum,
            "containerSectionChecksum": algorithm.container_checksum()?,
        });
        // The checksum is a provider's word, so the entry says whose, unless it is the dataset's.
        let provider = algorithm
            .services()?
            .first()
            .and_then(|first| first.service_endpoint());
        let own = self.services()?.get(service)?.service_endpoint();
        if let Some(provider) = provider.filter(|url| !is_same_provider(Some(url), own)) {
            entry["serviceEndpoint"] = provider.into();
        }
        let mut json = self.exact().clone();
        let compute = json
            .get_mut("services")?
            .get_mut(service)?
            .get_mut("compute")?
            .as_object_mut()?;
        let mut list = compute
            .get("publisherTrustedAlgorithms")
            .and_then(Value::as_array)
            .cloned()
            .unwrap_or_default();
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
        let verdict = match algorithm {
            _ if needs_network && !network_access => {
                IndexVerdict::refuse("the job needs the network, and allowNetworkAccess is false")
            }
            Algorithm::Raw => {
                let allowed = self.allow_raw_algorithm() == Some(true);
                let reason = format!("it is a raw algorithm, and allowRawAlgorithm is {allowed}");
                IndexVerdict {
                    allowed,
                    changed: false,
                    reason,
                }
            }
            Algorithm::Published(asset, files) => self.decide_published(asset, files),
        };
        let IndexVerdict {
            allowed,
            changed,
            reason,
        } = verdict;
        Decision {
            allowed,
            reason,
            changed,
            network_access,
        }
    }

    /// Whether the decision on this algorithm turns on the checksum of its files.
    pub fn pins_files_of(self, algorithm: &Asset) -> bool {
        !self.decide_published(algorithm, None).allowed
            && self.entries_for(algorithm).next().is_some()
    }

    /// The id of the algorithm's service whose files are pinned, if the entry names one.
    pub fn pinned_service_of(self, algorithm: &Asset) -> Option<&'a str> {
        self.entries_for(algorithm)
            .next()?
            .service_id()
            .filter(|id| !matches!(*id, "" | "*"))
    }

    /// The provider whose checksum of the algorithm's files was trusted, if the entry names it.
    #[doc(hidden)]
    pub fn pinned_provider_of(self, algorithm: &Asset) -> Option<&'a str> {
        self.entries_for(algorithm).next()?.as_json()["serviceEndpoint"].as_str()
    }

    pub(crate) fn trusts_every_algorithm(self) -> bool {
        let publishers = self.trusted_publishers();
        let entries = self.trusted_algorithms();
        (publishers.is_none() && entries.is_none())
            || publishers.is_some_and(|publishers| publishers.contains(&"*"))
            || entries
                .iter()
                .flatten()
                .any(|entry| matches!(entry, Trusted::Any))
    }

    fn entries_for(self, algorithm: &Asset) -> impl Iterator<Item = TrustedAlgorithm<'a>> {
        let is_it = |did: &str| {
            algorithm
                .ddo
                .id()
                .is_some_and(|id| id.eq_ignore_ascii_case(did))
        };
        self.trusted_algorithms()
            .into_iter()
            .flatten()
            .filter_map(move |entry| match entry {
                Trusted::Algorithm(entry) if entry.did().is_some_and(is_it) => Some(entry),
                _ => None,
            })
    }

    /// An algorithm is allowed if either trusted list has it. If both lists are absent, any is
    /// allowed.
    fn decide_published(self, algorithm: &Asset, files: Option<&str>) -> IndexVerdict {
        let Some(container) = algorithm.ddo.container_checksum() else {
            return IndexVerdict::refuse("that asset is not an algorithm");
        };
        let publishers = self.trusted_publishers();
        let entries = self.trusted_algorithms();
        if publishers.is_none() && entries.is_none() {
            return IndexVerdict::allow(
                "the dataset has neither trusted list, which allows every published algorithm",
            );
        }
        if entries
            .iter()
            .flatten()
            .any(|entry| matches!(entry, Trusted::Any))
        {
            return IndexVerdict::allow("the dataset trusts every published algorithm");
        }
        // Check the document's writer, not the NFT's owner: anyone can send their NFT to a trusted
        // address.
        let publishers = publishers.unwrap_or_default();
        let writer = algorithm.event.from;
        if lists(&publishers, writer) {
            return IndexVerdict::allow(&format!(
                "it was published by {writer}, whom the dataset trusts"
            ));
        }

        let matches_pin = |pinned: Option<&str>, actual: Option<&str>| {
            pinned.is_some_and(|pinned| {
                pinned == "*"
                    || actual.is_some_and(|actual| {
                        pinned.trim_start_matches("0x").eq_ignore_ascii_case(actual)
                    })
            })
        };
        let mut verdict = if lists(&publishers, algorithm.nft.owner) {
            IndexVerdict::refuse(&format!(
                "its owner is trusted, but its document was written by {writer}, who is not"
            ))
        } else {
            IndexVerdict::refuse(
                "it is neither among the dataset's trusted algorithms nor by one of its trusted \
                 publishers",
            )
        };
        for entry in self.entries_for(algorithm) {
            let has_same_container =
                matches_pin(entry.container_section_checksum(), Some(&container));
            let has_same_files = matches_pin(entry.files_checksum(), files);
            let what = match (has_same_container, has_same_files) {
                (true, true) => {
                    return IndexVerdict::allow(
                        "it is among the dataset's trusted algorithms, and its files and \
                         container are unchanged",
                    );
                }
                (false, _) => "container no longer has the trusted containerSectionChecksum",
                (true, false) => "files no longer have the trusted filesChecksum",
            };
            verdict = IndexVerdict {
                allowed: false,
                changed: true,
                reason: format!("it was trusted, but its {what}"),
            };
        }
        verdict
    }
}
