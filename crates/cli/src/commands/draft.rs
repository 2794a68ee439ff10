//! `init` and `validate`, which need no chain.

use std::{fs::File, io::Write, path::PathBuf};

use clap::{Args, ValueEnum};
use ddokit_client::Error;
use eyre::WrapErr;
use serde_json::json;

use crate::{context::Context, input};

#[derive(Args)]
pub(crate) struct Init {
    /// The file to create [default: standard output]
    file: Option<PathBuf>,
    /// The kind of asset
    #[arg(long = "type", value_enum, default_value = "dataset")]
    kind: Kind,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Dataset,
    Algorithm,
}

#[derive(Args)]
pub(crate) struct Validate {
    /// A draft or a whole document; - for standard input
    file: PathBuf,
}

impl Init {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let template = match self.kind {
            Kind::Dataset => include_str!("../../templates/dataset.json"),
            Kind::Algorithm => include_str!("../../templates/algorithm.json"),
        };
        let Some(path) = self.file else {
            return context.output.result(&serde_json::from_str(template)?, template.trim_end());
        };
        File::create_new(&path).map_err(|error| input::refuse(&path, error))?.write_all(template.as_bytes())?;
        let name = path.display();
        context.output.result(
            &json!({"file": name.to_string()}),
            format_args!("wrote {name}; edit it, then run: ddokit publish {name}"),
        )
    }
}

impl Validate {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let report = input::draft(&self.file)?.validate();
        let (errors, warnings): (Vec<_>, Vec<_>) = (report.errors().collect(), report.warnings().collect());
        if !context.output.json {
            warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        }
        if context.output.json || report.is_valid() {
            let json = json!({"valid": report.is_valid(), "errors": errors, "warnings": warnings});
            context.output.result(&json, format_args!("{} is valid", self.file.display()))?;
        }
        if report.is_valid() { Ok(()) } else { Err(Error::Invalid(report)).wrap_err(self.file.display().to_string()) }
    }
}
