//! The commands, one family a file.

macro_rules! example {
    ($example:literal) => {
        concat!("Example:\n  ddokit ", $example)
    };
}

mod apply;
mod backup;
mod cache;
mod completions;
mod compute;
mod consume;
mod control;
mod convert;
mod deploy;
mod describing;
mod dev;
mod draft;
mod events;
mod ockam;
mod orders;
mod oyd;
mod price;
mod publish;
mod registry;
mod resolve;
mod serve;
mod v3;

use clap::Subcommand;

use crate::context::{CommandTraits, Context};

macro_rules! commands {
    ($($(#[$attribute:meta])* $name:ident($arguments:ty) $example:literal,)*) => {
        #[derive(Subcommand)]
        pub(crate) enum Command {
            $($(#[$attribute])* #[command(after_help = example!($example))] $name($arguments),)*
        }

        impl Command {
            pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
                match self {
                    $(Self::$name(arguments) => Box::pin(arguments.run(context)).await,)*
                }
            }
        }
    };
}

commands! {
    /// Run anvil, the contracts and a server, ready for the other commands
    Dev(dev::Dev) "dev",
    /// Deploy the contracts, and note their addresses in ddokit.toml
    Deploy(deploy::Deploy) "deploy --rpc-url $SEPOLIA_RPC_URL --account deployer",
    /// Write a draft to start from
    Init(draft::Init) "init asset.json",
    /// List every problem of a draft or document
    Validate(draft::Validate) "validate asset.json",
    /// Publish a data file, or each draft as one asset, unless it is there already
    Publish(publish::Publish) "publish rain.csv --name Rainfall --price free",
    /// Make the chain match a catalogue: publish what is new, and update what has changed
    Apply(apply::Apply) "apply catalogue.csv --dry-run",
    /// List an account's assets, with their states, prices and orders
    List(cache::List) "list --csv > assets.csv",
    /// Replace an asset's document
    Update(publish::Update) "resolve $DID > asset.json && $EDITOR asset.json && ddokit update $DID asset.json",
    /// Set an asset's state
    State(control::State) "state $DID revoked",
    /// List, grant and revoke an asset's roles
    Roles(control::Roles) "roles grant $DID metadata $ADDRESS",
    /// Give an asset to another owner, which clears its roles and minters
    Transfer(control::Transfer) "transfer $DID $ADDRESS",
    /// Print a DID's verified document
    Resolve(resolve::Resolve) "resolve $DID --version-id 1",
    /// List a DID's versions, each with its verdict
    History(resolve::History) "history $DID",
    /// Check that a copy of a document is the current one
    Verify(resolve::Verify) "verify from-a-cache.json",
    /// Print DIDAttributeRegistered and Metadata events, a line each
    Events(events::Events) "events --kind created --follow",
    /// Search a cache
    Search(cache::Search) "search rainfall --type dataset",
    /// Ask a cache what became of an asset, or how far it has got
    Status(cache::Status) "status $DID",
    /// Show what an asset is offered for, or set, change or end an offer
    Price(price::Price) "price $DID $USDC=2.5",
    /// List who ordered an asset, when, and for how much
    Orders(orders::Orders) "orders $DID --csv > orders.csv",
    /// Mint an asset's datatokens; one buys one order
    Mint(consume::Mint) "mint $DID --to $ADDRESS --amount 1",
    /// Order a service, getting its datatoken if need be, unless an earlier order is still valid
    Order(consume::Order) "order $DID",
    /// Download an asset's files, ordering first if need be
    Download(consume::Download) "download $DID --output data.csv --param year=2024",
    /// Check and change which algorithms may run on a dataset
    Compute(compute::Compute) "compute check $DATASET $ALGORITHM",
    /// Register and change OEP-7 DIDs, whose documents are off chain
    Registry(registry::Registry) "registry register ddo.json",
    /// Write Ocean v3 documents, whose DID is a datatoken's address
    V3(v3::V3) "v3 create ddo.json --v3-metadata $ADDRESS",
    /// Turn an OEP-7 or v3 document into a v4 draft
    Convert(convert::Convert) "convert old.json > draft.json",
    /// Create, read and change did:oyd DIDs
    Oyd(oyd::Oyd) "oyd create payload.json",
    /// Create, read and change did:ockam DIDs
    Ockam(ockam::Ockam) "ockam create",
    /// Write a store's did:oyd logs, did:ockam claims, OEP-7 documents, nonces and decrypted
    /// documents to a file
    Export(backup::Export) "export backup.jsonl",
    /// Verify an export and add it to a store
    Import(backup::Import) "import backup.jsonl --database postgres://localhost/ddokit",
    /// Run the server
    Serve(serve::Serve) "serve --listen 127.0.0.1:8030 --account provider",
    /// Print a script that completes ddokit's commands in a shell
    Completions(completions::Completions) "completions bash > ~/.local/share/bash-completion/completions/ddokit",
}

impl Command {
    pub(crate) fn traits(&self) -> CommandTraits {
        CommandTraits {
            is_dev: matches!(self, Self::Dev(_)),
            is_server: self.is_server(),
            writes_settings: matches!(self, Self::Dev(_) | Self::Deploy(_)),
        }
    }

    pub(crate) fn is_server(&self) -> bool {
        matches!(self, Self::Dev(_) | Self::Serve(_))
    }

    pub(crate) fn reads_every_generation(&self) -> bool {
        matches!(
            self,
            Self::Resolve(_)
                | Self::History(_)
                | Self::Verify(_)
                | Self::Convert(_)
                | Self::Registry(_)
                | Self::V3(_)
        )
    }
}
