//! The `ddokit` command: arguments and output only.
#![allow(rustdoc::bare_urls, reason = "the doc comments are the text of --help")]

mod cache_lag;
mod commands;
mod context;
mod contracts;
mod description;
mod failure;
mod foundry;
mod input;
mod keys;
mod local;
mod numbers;
mod output;
mod scan_progress;
mod settings;
mod table;
mod unknown_did;

use std::process::ExitCode;

use clap::Parser;
use tokio::runtime::Builder;

use crate::{
    commands::Command,
    context::{Context, Globals},
    output::Output,
};

const AFTER_HELP: &str = "\
Settings come from a flag, else the environment, else ddokit.toml here or in a directory above.
A key comes from --account, --keystore, DDOKIT_PRIVATE_KEY or Foundry's variables, \
never from a flag.

Exit codes: 0 done, 1 failed, 2 bad input, 3 not found, 4 failed verification, 5 deactivated or \
withheld.

Example:
  ddokit dev    # then, in another terminal in the same directory:
  ddokit publish data.csv --name Rainfall --price free";

/// Publish, resolve and verify decentralized identifiers and their documents
#[derive(Parser)]
#[command(version, after_help = AFTER_HELP, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    globals: Globals,
}

fn main() -> ExitCode {
    let Cli { command, globals } = match Cli::try_parse() {
        Err(error)
            if error.use_stderr() && std::env::args_os().any(|argument| argument == "--json") =>
        {
            let message = error.to_string();
            return failure::report(
                &failure::bad_input(message.trim_start_matches("error: ").trim_end()),
                Output { json: true },
            );
        }
        parsed => parsed.unwrap_or_else(|error| error.exit()),
    };
    let output = Output { json: globals.json };
    output.start_logging(command.is_server());
    // A client mostly waits, so one thread is enough and saves handing data between threads.
    let mut runtime = if command.is_server() {
        Builder::new_multi_thread()
    } else {
        Builder::new_current_thread()
    };
    let work = async {
        let context = Context::new(globals, output, command.traits())?;
        let needs_v4 = !command.reads_every_generation();
        let Err(error) = command.run(&context).await else {
            return Ok(());
        };
        let error = unknown_did::explain(&context, error, needs_v4).await;
        Err(failure::with_mined_transactions(error, &context.mined()))
    };
    let outcome = runtime
        .enable_all()
        .build()
        .map_err(eyre::Report::new)
        .and_then(|runtime| runtime.block_on(work));
    outcome.map_or_else(
        |error| failure::report(&error, output),
        |()| ExitCode::SUCCESS,
    )
}
