//! `v3`: documents on Ocean v3's Metadata contract.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use ddokit_client::V3Publisher;
use serde_json::json;

use crate::{
    context::{Context, Sending},
    input,
};

#[derive(Args)]
pub(crate) struct V3 {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Write a datatoken's first document
    #[command(after_help = example!("v3 create ddo.json"))]
    Create(Write),
    /// Replace a datatoken's document
    #[command(after_help = example!("v3 update ddo.json"))]
    Update(Write),
}

#[derive(Args)]
struct Write {
    /// The document, whose dataToken this account must be the minter of
    file: PathBuf,
    #[command(flatten)]
    sending: Sending,
}

impl V3 {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let (Action::Create(write) | Action::Update(write)) = &self.action;
        let document = input::document(&write.file)?;
        let publisher = V3Publisher::new(
            context.v3_metadata().await?,
            context.sender(&write.sending).await?,
        );
        let (did, tx) = match self.action {
            Action::Create(_) => publisher.create(&document).await?,
            Action::Update(_) => publisher.update(&document).await?,
        };
        context.output.result(
            &json!({"did": did, "transactions": [tx]}),
            format_args!("{did}  written in {tx}"),
        )
    }
}
