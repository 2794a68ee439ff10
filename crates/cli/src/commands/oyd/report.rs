//! What the commands that write a version print.

use ddokit_client::{
    Failure,
    oyd::{Entry, Error, Id, Written},
};
use serde_json::{Value, json};

use crate::context::Context;

pub(super) fn done(context: &Context, what: &str, id: &Id) -> eyre::Result<()> {
    context.output.result(
        &json!({"did": id.to_string(), "operation": what}),
        format_args!("{what} {id}"),
    )
}

pub(super) fn simulated(context: &Context, written: Result<Written, Error>) -> eyre::Result<()> {
    // The REVOKE is left out, because whoever reads it can deactivate the DID.
    let Written { id, change, .. } = written.map_err(Failure::from)?.without_revoke();
    let log: Value = change.entries().iter().map(Entry::to_json).collect();
    context.output.document(&json!({
        "did": id.to_string(),
        "doc": change.documents().values().next(),
        "log": log,
    }))
}
