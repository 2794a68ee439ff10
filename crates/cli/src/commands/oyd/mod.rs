//! `oyd`.

mod version;

use std::path::PathBuf;

use clap::{Args, Subcommand};
use ddokit_client::{
    Failure, Version,
    oyd::{Entry, Id},
};
use ddokit_did::Method;
use ddokit_oyd::Written;
use serde_json::{Value, json};

use self::version::{Keys, New, Old};
use crate::{context::Context, input, local::Location};

#[derive(Args)]
pub(crate) struct Oyd {
    #[command(subcommand)]
    action: Action,
}

#[derive(Args)]
struct Target {
    /// Any version's DID
    did: Id,
    #[command(flatten)]
    at: Location,
}

#[derive(Subcommand)]
enum Action {
    /// Create a DID, after writing its keys and revocation record
    #[command(after_help = example!("oyd create payload.json --location http://127.0.0.1:8030"))]
    Create {
        /// The payload, any JSON; - for standard input
        #[arg(default_value = "-")]
        file: PathBuf,
        /// The repository, which the DID then names [default: the local store]
        #[arg(long, short, value_name = "URL")]
        location: Option<String>,
        #[command(flatten)]
        new: New,
    },
    /// Print the latest version's verified document
    #[command(after_help = example!("oyd read $DID --w3c-did"))]
    Read {
        #[command(flatten)]
        target: Target,
        /// Print it as a W3C DID document
        #[arg(long)]
        w3c_did: bool,
        /// List what was verified, on stderr
        #[arg(long, alias = "trace")]
        show_verification: bool,
    },
    /// Publish a new version, with new keys unless others are given
    #[command(after_help = example!("oyd update $DID payload.json"))]
    Update {
        #[command(flatten)]
        target: Target,
        /// The payload, any JSON; - for standard input
        #[arg(default_value = "-")]
        file: PathBuf,
        #[command(flatten)]
        new: New,
        #[command(flatten)]
        old: Old,
    },
    /// Deactivate a DID for good
    #[command(after_help = example!("oyd revoke $DID"))]
    Revoke {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        keys: Keys,
        #[command(flatten)]
        old: Old,
    },
    /// Create a separate DID with the same payload
    #[command(after_help = example!("oyd clone $DID --location https://did.example.com"))]
    Clone {
        #[command(flatten)]
        copy: Copying,
        #[command(flatten)]
        new: New,
    },
    /// Copy a DID, unchanged, to another repository
    #[command(after_help = example!("oyd mirror $DID --location local"))]
    Mirror(Copying),
    /// Print every entry of a DID's log
    #[command(alias = "log", after_help = example!("oyd logs $DID"))]
    Logs(Target),
}

#[derive(Args)]
struct Copying {
    /// Any version's DID
    did: Id,
    /// Where it goes: a repository, or `local` [default: the local store]
    #[arg(long, short, alias = "to", value_name = "URL")]
    location: Option<String>,
    /// Where it is, if not where the DID says
    #[arg(long, value_name = "URL")]
    from: Option<String>,
}

/// Trims a new DID's location, which becomes a permanent part of the DID.
fn trim_location(location: &str) -> &str {
    location.trim().trim_end_matches('/')
}

impl Oyd {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let done = |what: &str, id: &Id| {
            context.output.result(
                &json!({"did": id.to_string(), "operation": what}),
                format_args!("{what} {id}"),
            )
        };
        let simulated = |written: Result<Written, ddokit_oyd::Error>| {
            let Written { id, change, .. } = written.map_err(Failure::from)?;
            let log: Value = change.entries().iter().map(Entry::to_json).collect();
            context.output.document(&json!({
                "did": id.to_string(),
                "doc": change.documents().values().next(),
                "log": log,
            }))
        };
        match self.action {
            Action::Create {
                file,
                location,
                new,
            } => {
                let draft =
                    new.draft(input::json(&file)?, location.as_deref().map(trim_location))?;
                if new.simulate {
                    return simulated(draft.create());
                }
                done(
                    "created",
                    &context.oyd(None).create(&draft, &new.keys.keys).await?,
                )
            }
            Action::Read {
                target,
                w3c_did,
                show_verification,
            } => {
                let did = target.did.to_string().parse()?;
                let resolution = context
                    .oyd(target.at.location.as_deref())
                    .resolve(&did, &Version::Latest)
                    .await?;
                let checks = resolution.checks.iter().filter(|_| show_verification);
                checks
                    .chain(&resolution.notes)
                    .for_each(|line| tracing::info!("{line}"));
                context.output.document(if w3c_did {
                    &resolution.did_document
                } else {
                    &resolution.document
                })
            }
            Action::Update {
                target,
                file,
                new,
                old,
            } => {
                let oyd = context.oyd(target.at.location.as_deref());
                let payload = input::json(&file)?;
                let log = oyd.read(&target.did).await?;
                let chain = log.verify_active(&target.did).map_err(Failure::from)?;
                let draft = new.draft(payload, chain.latest().id.location())?;
                let key = old.document_key(&chain, &new.keys)?;
                let revocation = old.revocation(&chain, &new.keys)?;
                if chain.has_delegates() {
                    tracing::warn!(
                        "the new version does not confirm the delegates of the one before"
                    );
                }
                if new.simulate {
                    // The REVOKE is left out, because whoever reads it can deactivate the DID.
                    return simulated(
                        draft
                            .update(&chain, &key, &revocation)
                            .map(Written::without_revoke),
                    );
                }
                done(
                    "updated",
                    &oyd.update(&chain, &draft, &key, &revocation, &new.keys.keys)
                        .await?,
                )
            }
            Action::Revoke { target, keys, old } => {
                let oyd = context.oyd(target.at.location.as_deref());
                let log = oyd.read(&target.did).await?;
                let chain = log.verify_active(&target.did).map_err(Failure::from)?;
                oyd.revoke(&chain, &old.revocation(&chain, &keys)?).await?;
                done("revoked", &chain.latest().id)
            }
            Action::Clone { copy, new } => {
                let oyd = context.oyd(copy.from.as_deref());
                let log = oyd.read(&copy.did).await?;
                let chain = log.verify_active(&copy.did).map_err(Failure::from)?;
                let draft = new.draft(
                    chain.latest().document["doc"].clone(),
                    copy.location.as_deref().map(trim_location),
                )?;
                if new.simulate {
                    return simulated(draft.clone_of(&chain).map(|(written, _)| written));
                }
                done(
                    "cloned",
                    &oyd.create_clone(&chain, &draft, &new.keys.keys).await?,
                )
            }
            Action::Mirror(copy) => {
                let oyd = context.oyd(copy.from.as_deref());
                let log = oyd.read(&copy.did).await?;
                let chain = log.verify_for(&copy.did).map_err(Failure::from)?;
                oyd.mirror(&chain, copy.location.as_deref().unwrap_or("local"))
                    .await?;
                done("mirrored", &chain.latest().id)
            }
            Action::Logs(target) => {
                let log = context
                    .oyd(target.at.location.as_deref())
                    .read(&target.did)
                    .await?;
                // Print before verifying, so that a log that fails can be inspected.
                context
                    .output
                    .document(&log.listing().iter().map(Entry::to_json).collect())?;
                Ok(log
                    .verify_for(&target.did)
                    .map(drop)
                    .map_err(Failure::from)?)
            }
        }
    }
}
