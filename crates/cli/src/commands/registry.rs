//! `registry`: OEP-7 DIDs.

use std::{fs::File, io::Write, path::PathBuf};

use alloy_primitives::Address;
use clap::{Args, Subcommand};
use ddokit_client::{Did, DidSource, Document, Registered, Registrar, Version};
use ddokit_ddo::parse_address;
use serde_json::json;

use crate::{
    context::{Context, Sending},
    failure::bad_input,
    input,
};

#[derive(Args)]
pub(crate) struct Registry {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Register a document's checksum, and hand the document to --provider
    #[command(
        after_help = example!("init ddo.json --type oep7 && ddokit registry register ddo.json")
    )]
    Register {
        /// The document; without one, a provider's DID is registered, which only points at --value
        #[arg(required_unless_present = "value")]
        file: Option<PathBuf>,
        /// Use a random DID, not the document's id or checksum
        #[arg(long)]
        random: bool,
        #[command(flatten)]
        placement: Placement,
    },
    /// Replace a DID's document, its value, or both
    #[command(after_help = example!("registry update $DID ddo.json"))]
    Update {
        /// The DID
        did: Did,
        /// The document, such as `resolve` printed it
        #[arg(required_unless_present = "value")]
        file: Option<PathBuf>,
        #[command(flatten)]
        placement: Placement,
    },
    /// Let an account update a DID
    #[command(after_help = example!("registry delegate $DID $ADDRESS"))]
    Delegate {
        #[command(flatten)]
        target: Target,
        /// Dismiss the delegate instead
        #[arg(long)]
        revoke: bool,
    },
    /// Give a DID to another owner, which dismisses its delegates
    #[command(after_help = example!("registry transfer $DID $ADDRESS"))]
    Transfer(Target),
}

#[derive(Args)]
struct Placement {
    /// Where resolvers look: the document's URL, a base URL or a provider's DID [default: its URL
    /// at --provider]
    #[arg(long)]
    value: Option<String>,
    /// Write the signed document to this new file, to host it yourself, instead of handing it to
    /// --provider
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    sending: Sending,
}

#[derive(Args)]
struct Target {
    /// The DID
    did: Did,
    /// The account
    #[arg(value_parser = parse_address)]
    address: Address,
    #[command(flatten)]
    sending: Sending,
}

impl Registry {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        match self.action {
            Action::Register {
                file,
                random,
                placement,
            } => {
                let source = if random {
                    DidSource::Random
                } else {
                    DidSource::Document
                };
                placement
                    .write(context, file, async |registrar, document| match document {
                        Some(document) => registrar.register(document, source).await,
                        None => registrar.register_provider().await,
                    })
                    .await
            }
            Action::Update {
                did,
                file,
                placement,
            } => {
                placement
                    .write(context, file, async |registrar, document| {
                        registrar.update(&did, document).await
                    })
                    .await
            }
            Action::Delegate {
                target:
                    Target {
                        did,
                        address,
                        sending,
                    },
                revoke,
            } => {
                let tx = registrar(context, &sending)
                    .await?
                    .delegate(&did, address, !revoke)
                    .await?;
                let fact = format!("{address} is {} delegate", if revoke { "no" } else { "a" });
                context.output.done(
                    json!({"did": did, "address": address.to_string(), "delegate": !revoke}),
                    &fact,
                    tx,
                )
            }
            Action::Transfer(Target {
                did,
                address,
                sending,
            }) => {
                let tx = registrar(context, &sending)
                    .await?
                    .transfer(&did, address)
                    .await?;
                context.output.done(
                    json!({"did": did, "owner": address.to_string()}),
                    &format!("{did} belongs to {address}"),
                    tx,
                )
            }
        }
    }
}

async fn registrar(context: &Context, sending: &Sending) -> eyre::Result<Registrar> {
    Ok(Registrar::new(
        context.registry().await?,
        context.sender(sending).await?,
    ))
}

impl Placement {
    async fn write(
        self,
        context: &Context,
        file: Option<PathBuf>,
        act: impl AsyncFnOnce(&Registrar, Option<&Document>) -> Result<Registered, ddokit_client::Error>,
    ) -> eyre::Result<()> {
        let document = file.as_deref().map(input::document).transpose()?;
        if let Some(document) = &document {
            document
                .validate_oep7()
                .warnings()
                .for_each(|warning| tracing::warn!("{warning}"));
        }
        let mut registrar = registrar(context, &self.sending).await?;
        if let Some(value) = &self.value {
            registrar = registrar.value(value)?;
        }
        match (&document, &self.output, context.provider()) {
            (Some(_), None, Some(url)) => registrar = registrar.host(url)?,
            (Some(_), None, None) => {
                return Err(bad_input(
                    "the signed document needs a place; give --provider, or --output to host it \
                     yourself",
                ));
            }
            _ => {}
        }

        // Opened first, so that no gas is spent on a document that cannot be kept.
        let output = self
            .output
            .as_ref()
            .map(|path| File::create_new(path).map_err(|error| input::file_error(path, error)))
            .transpose()?;
        let registered = act(&registrar, document.as_ref()).await;
        match (
            output,
            registered
                .as_ref()
                .ok()
                .and_then(|registered| registered.document.as_ref()),
        ) {
            (Some(mut output), Some(document)) => writeln!(output, "{}", document.as_json())?,
            _ => self.output.iter().try_for_each(std::fs::remove_file)?,
        }
        let Registered {
            did,
            checksum,
            value,
            transaction,
            ..
        } = registered?;

        let json = json!({
            "did": did,
            "checksum": checksum,
            "value": value,
            "transactions": transaction.as_slice(),
        });
        let outcome = transaction
            .map_or("the registry has this checksum already".to_owned(), |tx| {
                format!("registered in {tx}")
            });
        context
            .output
            .result(&json, format_args!("{did}  {outcome}"))?;
        if transaction.is_none() && document.is_some() && self.output.is_none() {
            tracing::info!("the provider has this copy now; that needed no transaction");
        }
        if !checksum.is_zero() {
            check_reachable(context, &did).await?;
        }
        context.await_cache_after_writing().await;
        Ok(())
    }
}

/// Warns if the DID does not resolve to this document. Its value may point somewhere else, or an
/// NFT may have the same DID.
async fn check_reachable(context: &Context, did: &Did) -> eyre::Result<()> {
    match context
        .contracts()
        .await?
        .resolver()?
        .resolve(did, &Version::Latest)
        .await
    {
        Ok(resolution) if resolution.document.get("nft").is_some() => {
            tracing::warn!("an NFT has this DID, and resolvers will give its document")
        }
        Ok(_) => {}
        Err(error) => tracing::warn!("the DID does not resolve yet: {error}"),
    }
    Ok(())
}
