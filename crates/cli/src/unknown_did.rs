//! Explaining a DID that only the provider's OEP-7 registry or v3 contract has.
//!
//! Neither is used unless the user names it. Such a DID is bound to no contract, so a provider
//! could answer for any from a contract of its own.

use ddokit_client::{AssetId, Did, Error, ErrorKind, Failure};
use ddokit_ddo::earlier::v3_datatoken;

use crate::{context::Context, failure::bad_input};

/// Says which flag would find the DID, if the error is that it is unknown. With `needs_v4`, finding
/// it would not help the command.
pub(crate) async fn explain(
    context: &Context,
    error: eyre::Report,
    needs_v4: bool,
) -> eyre::Report {
    let Some(unknown @ Error::NotFound { did, .. }) = error.downcast_ref() else {
        return error;
    };
    let Some(advice) = advice(context, did).await else {
        return error;
    };
    if needs_v4 {
        bad_input(format!("{}\n{advice}", Error::earlier_generation(did)))
    } else {
        Failure::new(unknown.kind(), format!("{error:#}\n{advice}")).into()
    }
}

/// The same for the failure in a W3C answer, which does not keep its DID.
pub(crate) async fn explain_answer(context: &Context, did: &Did, failure: Failure) -> Failure {
    if failure.kind == ErrorKind::NotFound
        && did.method() == "op"
        && let Some(advice) = advice(context, did).await
    {
        return Failure::new(failure.kind, format!("{failure}\n{advice}"));
    }
    failure
}

async fn advice(context: &Context, did: &Did) -> Option<String> {
    let flag = flag_for(context, did).await?;
    Some(format!(
        "The provider names a contract for it; if you trust that, give {flag}"
    ))
}

async fn flag_for(context: &Context, did: &Did) -> Option<String> {
    let served = context.providers_contracts().await.ok()??.ok()?;
    let own = context.contracts().await.ok()?;
    if v3_datatoken(did).is_some() {
        let address = served.v3?.address();
        let is_new = own.v3.is_none_or(|own| own.address() != address);
        return is_new.then(|| format!("--v3-metadata {address}"));
    }
    let registry = served.registry?;
    let address = registry.address();
    registry.find(AssetId::try_from(did).ok()?).await.ok()??;
    let is_new = own.registry.is_none_or(|own| own.address() != address);
    is_new.then(|| format!("--registry {address}"))
}
