//! The DID that a command works on.

use clap::Args;
use ddokit_client::{
    Failure,
    oyd::{Chain, Id, Log, Oyd},
};

use crate::{context::Context, local::Location};

#[derive(Args)]
pub(super) struct Target {
    /// Any version's DID
    pub(super) did: Id,
    #[command(flatten)]
    at: Location,
}

impl Target {
    pub(super) fn client(&self, context: &Context) -> Oyd {
        context.oyd(self.at.location.as_deref())
    }

    pub(super) async fn read(&self, context: &Context) -> Result<Log, Failure> {
        self.client(context).read(&self.did).await
    }

    /// Verifies its log, and that it is not revoked.
    pub(super) fn active<'a>(&self, log: &'a Log) -> Result<Chain<'a>, Failure> {
        Ok(log.verify_active(&self.did)?)
    }
}
