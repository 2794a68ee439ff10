//! `compute`: the rules for running an algorithm on a dataset.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use ddokit_client::{Did, ErrorKind, Job};
use serde_json::{Value, json};

use super::{consume::Parameters, publish::EncodingFlags};
use crate::{
    context::{Context, Sending},
    failure::bad_input,
    input,
};

#[derive(Args)]
pub(crate) struct Compute {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Say whether an algorithm may run on a dataset, and why; exit 5 if not, or 4 if it has
    /// changed
    #[command(after_help = example!("compute check $DATASET $ALGORITHM --network"))]
    Check {
        #[command(flatten)]
        target: Target,
        /// The algorithm's DID, or a file of raw code
        algorithm: String,
        /// The job needs network access
        #[arg(long)]
        network: bool,
    },
    /// Add an algorithm, with the checksums that it has now, to a dataset's trusted ones
    #[command(after_help = example!("compute trust $DATASET $ALGORITHM"))]
    Trust {
        #[command(flatten)]
        target: Target,
        /// The algorithm
        algorithm: Did,
        #[command(flatten)]
        encoding: EncodingFlags,
        #[command(flatten)]
        sending: Sending,
    },
    /// Check values against an algorithm's parameters, and write them with its defaults
    #[command(after_help = example!("compute inputs $ALGORITHM --param iterations=10"))]
    Inputs {
        /// The algorithm
        algorithm: Did,
        #[command(flatten)]
        parameters: Parameters,
        /// The file to write
        #[arg(
            long,
            short,
            value_name = "FILE",
            default_value = "algoCustomData.json"
        )]
        output: PathBuf,
    },
}

#[derive(Args)]
struct Target {
    /// The dataset
    dataset: Did,
    /// Its compute service's id [default: the first]
    #[arg(long, value_name = "ID")]
    service: Option<String>,
}

impl Compute {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let resolver = context.resolver().await?;
        match self.action {
            Action::Check {
                target,
                algorithm,
                network,
            } => {
                let did = match algorithm.parse::<Did>() {
                    Err(_) if Path::new(&algorithm).is_file() => None,
                    parsed => Some(parsed.map_err(|error| {
                        bad_input(format!("the algorithm is no file, and {error}"))
                    })?),
                };
                let decision = resolver
                    .check_job(Job {
                        dataset: &target.dataset,
                        service: target.service.as_deref(),
                        algorithm: did.as_ref(),
                        needs_network: network,
                    })
                    .await?;
                let network = if decision.network_access {
                    "with"
                } else {
                    "without"
                };
                if decision.allowed || context.output.json {
                    context.output.result(
                        &json!(decision),
                        format_args!("it may run, {network} network access: {}", decision.reason),
                    )?;
                }
                let kind = if decision.changed {
                    ErrorKind::Unverified
                } else {
                    ErrorKind::Withheld
                };
                if decision.allowed {
                    Ok(())
                } else {
                    Err(ddokit_client::Failure::new(
                        kind,
                        format!("it may not run: {}", decision.reason),
                    )
                    .into())
                }
            }
            Action::Trust {
                target: Target { dataset, service },
                algorithm,
                encoding,
                sending,
            } => {
                let draft = resolver
                    .trusting(&dataset, service.as_deref(), &algorithm)
                    .await?;
                let updated = context
                    .publisher(&dataset, &sending)
                    .await?
                    .encoding(encoding.encoding())
                    .update(&dataset, &draft)
                    .await?;
                context.output.done(
                    json!({"did": dataset, "algorithm": algorithm}),
                    &format!("{dataset} trusts {algorithm}"),
                    updated.transactions.last().copied(),
                )
            }
            Action::Inputs {
                algorithm,
                parameters,
                output,
            } => {
                let values = Value::Object(
                    resolver
                        .algorithm_inputs(&algorithm, &parameters.values()?)
                        .await?,
                );
                std::fs::write(&output, format!("{values:#}\n"))
                    .map_err(|error| input::file_error(&output, error))?;
                context
                    .output
                    .result(&values, format_args!("wrote {}", output.display()))
            }
        }
    }
}
