//! `init` and `validate`, which need no chain.

use std::{
    fs::File,
    io::Write,
    path::{Path, PathBuf},
};

use clap::{Args, ValueEnum};
use ddokit_client::{Draft, Error};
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
    /// An OEP-7 document, for `ddokit registry`
    Oep7,
}

#[derive(Args)]
pub(crate) struct Validate {
    /// A draft or a whole document of any generation; - for standard input
    file: PathBuf,
    /// Treat warnings as errors
    #[arg(long)]
    strict: bool,
}

impl Init {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let template = match self.kind {
            Kind::Dataset => include_str!("../../templates/dataset.json"),
            Kind::Oep7 => include_str!("../../templates/oep7.json"),
            Kind::Algorithm => include_str!("../../templates/algorithm.json"),
        };
        let Some(path) = self.file else {
            return context
                .output
                .result(&serde_json::from_str(template)?, template.trim_end());
        };
        if path.exists() {
            return Err(input::file_error(&path, "it exists; choose another name"));
        }
        File::create_new(&path)
            .map_err(|error| input::file_error(&path, error))?
            .write_all(template.as_bytes())?;
        let name = path.display();
        let next = if matches!(self.kind, Kind::Oep7) {
            "registry register"
        } else {
            "publish"
        };
        context.output.result(
            &json!({"file": name.to_string()}),
            format_args!("wrote {name}; edit it, then run: ddokit {next} {name}"),
        )
    }
}

impl Validate {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let document = input::document(&self.file)?;
        let report = match (
            document.as_json().get("service"),
            document.as_json().get("dataToken"),
        ) {
            (Some(_), Some(_)) => document.validate_v3(),
            (Some(_), None) if document.as_json().get("metadata").is_none() => {
                document.validate_oep7()
            }
            _ => {
                let draft = Draft::parse(document.as_json().to_string().as_bytes())?;
                input::beside(&draft, &self.file).validate_with(|path| Path::new(path).is_file())
            }
        };
        let report = if self.strict { report.strict() } else { report };
        let errors: Vec<_> = report.errors().collect();
        let warnings: Vec<_> = report.warnings().collect();
        if !context.output.json {
            warnings
                .iter()
                .for_each(|warning| tracing::warn!("{warning}"));
        }
        if context.output.json || report.is_valid() {
            let json = json!({"valid": report.is_valid(), "errors": errors, "warnings": warnings});
            context
                .output
                .result(&json, format_args!("{} is valid", self.file.display()))?;
        }
        if report.is_valid() {
            Ok(())
        } else {
            Err(Error::Invalid(report)).wrap_err(self.file.display().to_string())
        }
    }
}
