//! `oyd`.

mod delegates;
mod report;
mod target;
mod update;
mod version;

use std::path::PathBuf;

use clap::{Args, Subcommand};
use ddokit_client::{
    Failure, Version,
    oyd::{Delegate, Entry, Id},
};
use ddokit_did::Method;

use self::{
    report::{done, simulated},
    target::Target,
    update::Next,
    version::{Keys, New, Old},
};
use crate::{context::Context, input};

#[derive(Args)]
pub(crate) struct Oyd {
    #[command(subcommand)]
    action: Action,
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
        next: Next,
        /// Confirm none of the latest version's delegates [default: keep them]
        #[arg(long)]
        drop_delegates: bool,
    },
    /// Add a key to the log, which acts for the DID once it is confirmed
    #[command(after_help = example!("oyd delegate $DID --role rev"))]
    Delegate(delegates::Appoint),
    /// List the delegates in the log, confirmed or not
    #[command(after_help = example!("oyd delegates $DID"))]
    Delegates(Target),
    /// Publish a new version that confirms these delegates too
    #[command(after_help = example!("oyd confirm $DID $HASH"))]
    Confirm(delegates::Change),
    /// Publish a new version without these delegates
    #[command(after_help = example!("oyd dismiss $DID $HASH"))]
    Dismiss(delegates::Change),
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
    Logs {
        #[command(flatten)]
        target: Target,
        /// Print every version's document too
        #[arg(long)]
        documents: bool,
    },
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
        match self.action {
            Action::Create {
                file,
                location,
                new,
            } => {
                let location = location.as_deref().map(trim_location);
                let draft = new.first(input::json(&file)?, location)?;
                if new.simulate {
                    return simulated(context, draft.create());
                }
                let id = context.oyd(None).create(&draft, &new.keys.keys).await?;
                done(context, "created", &id)
            }
            Action::Read {
                target,
                w3c_did,
                show_verification,
            } => {
                let did = target.did.to_string().parse()?;
                let resolution = target
                    .client(context)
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
                next,
                drop_delegates,
            } => {
                let payload = input::json(&file)?;
                let log = target.read(context).await?;
                let chain = target.active(&log)?;
                let keeps = |delegate: &Delegate| delegate.is_confirmed && !drop_delegates;
                next.publish(context, &target, &chain, payload, keeps).await
            }
            Action::Delegate(appoint) => appoint.run(context).await,
            Action::Delegates(target) => delegates::list(context, &target).await,
            Action::Confirm(change) => change.run(context, true).await,
            Action::Dismiss(change) => change.run(context, false).await,
            Action::Revoke { target, keys, old } => {
                let log = target.read(context).await?;
                let chain = target.active(&log)?;
                let revocation = old.revocation(&chain, &keys, true)?;
                target.client(context).revoke(&chain, &revocation).await?;
                done(context, "revoked", &chain.latest().id)
            }
            Action::Clone { copy, new } => {
                let oyd = context.oyd(copy.from.as_deref());
                let log = oyd.read(&copy.did).await?;
                let chain = log.verify_active(&copy.did).map_err(Failure::from)?;
                let draft = new.first(
                    chain.latest().payload(),
                    copy.location.as_deref().map(trim_location),
                )?;
                if new.simulate {
                    return simulated(context, draft.clone_of(&chain).map(|(written, _)| written));
                }
                done(
                    context,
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
                done(context, "mirrored", &chain.latest().id)
            }
            Action::Logs { target, documents } => {
                let log = target.read(context).await?;
                let mut json = log.listing().iter().map(Entry::to_json).collect();
                if documents {
                    json = serde_json::json!({"documents": log.documents(), "log": json});
                }
                // Print before verifying, so that a log that fails can be inspected.
                context.output.document(&json)?;
                Ok(log
                    .verify_for(&target.did)
                    .map(drop)
                    .map_err(Failure::from)?)
            }
        }
    }
}
