//! `export` and `import`.

use std::{
    io::{self, BufWriter},
    path::{Path, PathBuf},
};

use clap::Args;
use ddokit_client::WholeFile;
use ddokit_server::backup;
use ddokit_store::Store;
use eyre::WrapErr;
use serde_json::json;

use crate::{context::Context, failure::bad_input, input, local};

#[derive(Args)]
pub(crate) struct Export {
    /// The file to write, which must not exist; - for standard output
    #[arg(default_value = "-")]
    file: PathBuf,
}

#[derive(Args)]
pub(crate) struct Import {
    /// What `export` wrote; - for standard input
    #[arg(default_value = "-")]
    file: PathBuf,
}

impl Export {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        if !local::exists(context.database()) {
            return Err(bad_input(format!(
                "there is no database {}; give --database",
                context.database()
            )));
        }
        let store = Store::open(context.database()).await?;
        if self.file == Path::new("-") {
            return Ok(backup::export(&store, BufWriter::new(io::stdout()))
                .await
                .map(drop)?);
        }
        if self.file.exists() {
            return Err(input::file_error(
                &self.file,
                "it exists; choose another name",
            ));
        }
        let file = WholeFile::begin(&self.file, "")
            .map_err(|error| input::file_error(&self.file, error))?;
        let name = self.file.display();
        let items = backup::export(&store, BufWriter::new(file.as_file())).await?;
        file.create()
            .wrap_err_with(|| format!("cannot write {name}"))?;
        context.output.result(
            &json!({"items": items}),
            format_args!("exported {items} items to {name}"),
        )
    }
}

impl Import {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let lines = input::stream(&self.file)?;
        let store = Store::open(context.database()).await?;
        let items = backup::import(&store, lines)
            .await
            .wrap_err_with(|| self.file.display().to_string())?;
        context.output.result(
            &json!({"items": items}),
            format_args!("the store now has all {items} items of the export"),
        )
    }
}
