//! The compute rules, applied to assets as they are on chain now.

use ddokit_ddo::{
    Asset, Draft,
    compute::{Algorithm, Decision},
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
    /// Whether a job may run. Where the dataset pins the algorithm's files, its provider is asked
    /// for their checksums.
    pub async fn check_job(&self, job: Job<'_>) -> Result<Decision, Error> {
        let dataset = self.usable_asset(job.dataset, "dataset").await?;
        let (_, compute) = compute_service(&dataset, job.service)?;
        let Some(did) = job.algorithm else {
            return Ok(compute.decide(Algorithm::Raw, job.needs_network));
        };
        let algorithm = self.usable_asset(did, "algorithm").await?;
        let files = if compute.pins_files_of(&algorithm) {
            Some(
                self.files_checksum(&algorithm, compute.pinned_service_of(&algorithm))
                    .await?,
            )
        } else {
            None
        };
        Ok(compute.decide(
            Algorithm::Published(&algorithm, files.as_deref()),
            job.needs_network,
        ))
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
            .file_info(
                algorithm.ddo.id().unwrap_or_default(),
                service.id().unwrap_or_default(),
                true,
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
