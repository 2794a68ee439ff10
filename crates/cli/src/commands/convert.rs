//! `convert`.

use std::path::Path;

use clap::Args;
use ddokit_client::{Did, Document, Draft, Version};
use serde_json::json;

use crate::{context::Context, failure::bad_input, input};

#[derive(Args)]
pub(crate) struct Convert {
    /// A file, - for standard input, or a DID to resolve
    source: String,
}

impl Convert {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let document = match self.source.parse::<Did>() {
            Ok(did) => {
                let resolver = context.resolver().await?;
                let (document, _) = resolver.document(&did, &Version::Latest).await?;
                Document::parse(document.to_string().as_bytes())?
            }
            Err(_) => input::document(Path::new(&self.source))?,
        };
        let conversion = document.to_v4().ok_or_else(|| {
            bad_input("it is no OEP-7 or v3 asset: it has no service of type metadata")
        })?;
        let report = Draft::parse(conversion.draft.to_string().as_bytes())
            .map_err(bad_input)?
            .validate();
        if !context.output.json {
            for loss in &conversion.losses {
                tracing::info!("not carried over: {}: {}", loss.path, loss.reason);
            }
            report
                .errors()
                .for_each(|problem| tracing::warn!("before publishing, see to {problem}"));
        }
        let json = json!({
            "draft": conversion.draft,
            "notCarriedOver": conversion.losses,
            "errors": report.errors().collect::<Vec<_>>(),
        });
        context
            .output
            .result(&json, format_args!("{:#}", conversion.draft))
    }
}
