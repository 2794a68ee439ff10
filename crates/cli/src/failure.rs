//! How a command ends when it fails.

use std::{io, process::ExitCode};

use alloy_primitives::B256;
use ddokit_client::{Error, ErrorKind, Failure};
use serde_json::json;

use crate::output::Output;

pub(crate) fn bad_input(message: impl ToString) -> eyre::Report {
    Failure::new(ErrorKind::BadInput, message).into()
}

pub(crate) fn kind(error: &eyre::Report) -> ErrorKind {
    let known = error.chain().find_map(|cause| {
        let chain = cause
            .downcast_ref::<ddokit_chain::Error>()
            .map(|error| Error::Chain(error.clone()).kind());
        chain
            .or(cause.downcast_ref::<Error>().map(Error::kind))
            .or(cause.downcast_ref::<Failure>().map(|failure| failure.kind))
    });
    known.unwrap_or(ErrorKind::Failed)
}

/// Adds to an error the transactions that were mined before it, since they are paid for and still
/// in effect.
pub(crate) fn with_mined_transactions(error: eyre::Report, mined: &[B256]) -> eyre::Report {
    let message = format!("{error:#}");
    let unnamed: Vec<_> = mined
        .iter()
        .map(B256::to_string)
        .filter(|tx| !message.contains(tx))
        .collect();
    if unnamed.is_empty() || is_broken_pipe(&error) {
        return error;
    }
    Failure::new(
        kind(&error),
        format!("{message}\nmined before this error: {}", unnamed.join(", ")),
    )
    .into()
}

/// Whether the reader of our output has gone, as `head` does.
fn is_broken_pipe(error: &eyre::Report) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

pub(crate) fn report(error: &eyre::Report, output: Output) -> ExitCode {
    if is_broken_pipe(error) {
        return ExitCode::FAILURE;
    }
    let kind = kind(error);
    if output.json {
        eprintln!("{}", json!({"error": format!("{error:#}"), "kind": kind}));
    } else {
        eprintln!("error: {error:#}");
    }
    ExitCode::from(match kind {
        ErrorKind::BadInput => 2,
        ErrorKind::NotFound => 3,
        ErrorKind::Unverified => 4,
        ErrorKind::Deactivated | ErrorKind::Withheld => 5,
        _ => 1,
    })
}
