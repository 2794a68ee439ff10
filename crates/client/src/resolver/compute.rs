//! The compute rules, applied to assets as they are on chain now.

use ddokit_ddo::{
    Asset, Ddo, Draft,
    compute::{Algorithm, Decision, is_same_provider},
    consumer_parameters,
    model::Compute,
};
use ddokit_did::Did;
use serde_json::{Map, Value};

use super::{Resolver, choose_service};
use crate::Error;

/// An algorithm that is to run on a dataset.
#[derive(Clone, Copy, Debug)]
pub struct Job<'a> {
    /// The dataset.
    pub dataset: &'a Did,
    /// Its compute service's id. By default its first.
    pub service: Option<&'a str>,
    /// The algorithm, or `None` for raw code.
    pub algorithm: Option<&'a Did>,
    /// Whether the job needs the network.
    pub needs_network: bool,
}

impl Resolver {
    /// Whether a job may run.
    ///
    /// Where the dataset pins the algorithm's files, the algorithm's provider is asked for their
    /// checksums. That must be the dataset's own provider, or the one that it had when it was
    /// trusted.
    pub async fn check_job(&self, job: Job<'_>) -> Result<Decision, Error> {
        let dataset = self.usable_asset(job.dataset, "dataset").await?;
        let (position, compute) = compute_service(&dataset, job.service)?;
        let Some(did) = job.algorithm else {
            return Ok(compute.decide(Algorithm::Raw, job.needs_network));
        };
        let algorithm = self.usable_asset(did, "algorithm").await?;
        let decide =
            |files| compute.decide(Algorithm::Published(&algorithm, files), job.needs_network);
        let mut unchecked = decide(None);
        // The files' checksum matters only if the refusal is for a changed algorithm.
        if !unchecked.changed || !compute.pins_files_of(&algorithm) {
            return Ok(unchecked);
        }
        let service = compute.pinned_service_of(&algorithm);
        let provider = endpoint(&algorithm.ddo, service);
        let own = dataset.ddo.services().unwrap_or_default()[position].service_endpoint();
        let is_trusted = is_same_provider(provider, own)
            || match compute.pinned_provider_of(&algorithm) {
                Some(pinned) => is_same_provider(provider, Some(pinned)),
                None => self.has_kept_its_provider(did, service, provider).await?,
            };
        if !is_trusted {
            unchecked.reason =
                "it was trusted, but its provider may have changed since, and a new \
                                provider's checksum proves nothing; trust it again if you trust \
                                that provider"
                    .to_owned();
            return Ok(unchecked);
        }
        let files = self.files_checksum(&algorithm, service).await?;
        Ok(compute.decide(
            Algorithm::Published(&algorithm, Some(&files)),
            job.needs_network,
        ))
    }

    /// Whether every version of the algorithm can be read, and names this provider.
    async fn has_kept_its_provider(
        &self,
        algorithm: &Did,
        service: Option<&str>,
        provider: Option<&str>,
    ) -> Result<bool, Error> {
        let versions = self
            .find_asset(algorithm)
            .await?
            .documents(&self.opener)
            .await?;
        Ok(versions.iter().all(|version| {
            version.as_ref().is_ok_and(|ddo| {
                endpoint(ddo, service)
                    .is_none_or(|earlier| is_same_provider(Some(earlier), provider))
            })
        }))
    }

    /// The dataset's document with the algorithm trusted as it is now, ready for
    /// [`Publisher::update`](crate::Publisher::update).
    pub async fn trusting(
        &self,
        dataset: &Did,
        service: Option<&str>,
        algorithm: &Did,
    ) -> Result<Draft, Error> {
        let dataset = self.asset(dataset).await?;
        let algorithm = self.algorithm(algorithm).await?;
        let (position, compute) = compute_service(&dataset, service)?;
        if compute.trusted_algorithms().is_none() && compute.trusted_publishers().is_none() {
            tracing::warn!(
                "the dataset had no trusted lists and so allowed every published algorithm; now \
                 it allows only this one"
            );
        }
        let own = dataset.ddo.services().unwrap_or_default()[position].service_endpoint();
        if !is_same_provider(endpoint(&algorithm.ddo, None), own) {
            tracing::warn!(
                "the algorithm has another provider than the dataset, and the checksum of its \
                 files is that provider's word"
            );
        }
        let document = dataset.ddo.trusting(
            position,
            &algorithm.ddo,
            &self.files_checksum(&algorithm, None).await?,
        );
        document
            .map(Draft::from)
            .ok_or_else(|| Error::Input("the dataset's document is malformed".to_owned()))
    }

    /// The content of `algoCustomData.json`: these values, checked against the algorithm's
    /// parameters, with defaults.
    pub async fn algorithm_inputs(
        &self,
        algorithm: &Did,
        given: &Map<String, Value>,
    ) -> Result<Map<String, Value>, Error> {
        let asset = self.algorithm(algorithm).await?;
        let declared = asset
            .ddo
            .metadata()
            .and_then(|metadata| metadata.algorithm()?.consumer_parameters());
        consumer_parameters(&declared.unwrap_or_default(), given)
            .map_err(|problems| Error::Input(problems.to_string()))
    }

    async fn algorithm(&self, did: &Did) -> Result<Asset, Error> {
        let asset = self.asset(did).await?;
        if asset.ddo.container_checksum().is_none() {
            return Err(Error::Input(format!("{did} is not an algorithm")));
        }
        Ok(asset)
    }

    /// An asset that is orderable and valid. It must be valid, because a malformed trusted list
    /// would read as an absent one, which allows everything.
    async fn usable_asset(&self, did: &Did, what: &str) -> Result<Asset, Error> {
        match self.asset(did).await? {
            asset if !asset.nft.state.is_orderable() => {
                Err(Error::Refused(format!("the {what} is {}", asset.nft.state)))
            }
            asset if !asset.ddo.validate().is_valid() => {
                Err(Error::Refused(format!("the {what}'s document is invalid")))
            }
            asset => Ok(asset),
        }
    }

    /// `filesChecksum`: the SHA-256 of each file of one of the algorithm's services, by default its
    /// first, joined.
    async fn files_checksum(
        &self,
        algorithm: &Asset,
        service: Option<&str>,
    ) -> Result<String, Error> {
        let (_, service) = choose_service(algorithm, service, "")?;
        let provider = self.providers().of_service(service)?;
        let files = provider
            .checksums(
                algorithm.ddo.id().unwrap_or_default(),
                service.id().unwrap_or_default(),
            )
            .await?;
        let checksum = |file: &Value| {
            file["checksum"]
                .as_str()?
                .parse::<alloy_primitives::B256>()
                .ok()
                .map(|hash| format!("{hash:x}"))
        };
        let joined: Option<String> = files.iter().map(checksum).collect();
        let problem = files
            .iter()
            .find_map(|file| file["error"].as_str())
            .map_or("it gives none".to_owned(), ddokit_fetch::printable);
        joined.filter(|joined| !joined.is_empty()).ok_or_else(|| {
            provider.error(format_args!(
                "a file of the algorithm has no checksum: {problem}"
            ))
        })
    }
}

/// The provider of the service with that id, or else of the first.
fn endpoint<'a>(ddo: &'a Ddo, service: Option<&str>) -> Option<&'a str> {
    let services = ddo.services()?;
    let found = services
        .iter()
        .find(|each| service.is_none() || each.id() == service);
    found?.service_endpoint()
}

fn compute_service<'a>(
    dataset: &'a Asset,
    id: Option<&str>,
) -> Result<(usize, Compute<'a>), Error> {
    let (position, service) = choose_service(dataset, id, "compute")?;
    let compute = service.compute().filter(|_| service.is_compute());
    Ok((
        position,
        compute
            .ok_or_else(|| Error::Input("the dataset has no such compute service".to_owned()))?,
    ))
}
