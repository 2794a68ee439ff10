//! Reading the version that an update replaces.

use alloy_primitives::Address;
use ddokit_chain::Write;
use ddokit_ddo::{Ddo, Draft};

use super::Publisher;
use crate::{Error, resolver::FoundAsset};

/// What an update replaces.
#[derive(Default)]
pub(super) struct Current {
    /// The newest write, if there is one.
    pub(super) write: Option<Write>,
    /// The newest document that passes verification, if it can be read.
    pub(super) ddo: Option<Ddo>,
}

impl Publisher {
    /// `is_whole` says that the asset is known to have no rule of access but the draft's own.
    pub(super) async fn current(
        &self,
        draft: &Draft,
        found: &mut FoundAsset,
        is_whole: bool,
    ) -> Result<Current, Error> {
        if !found.record.has_metadata {
            return Ok(Current::default());
        }
        let (write, newest) = found.newest(&self.opener).await?;
        // An update must be able to repair a version that is broken.
        let is_broken = newest.is_err() && !write.flags.encrypted;
        let readable = if is_broken {
            found.documents(&self.opener).await?.pop()
        } else {
            Some(newest)
        };
        if let Some(Err(reason)) = readable.as_ref().filter(|_| !is_whole) {
            self.check_blind_update(draft, found, is_broken, reason)
                .await?;
        }
        Ok(Current {
            write: Some(write),
            ddo: readable.and_then(Result::ok),
        })
    }

    /// Nothing can be kept of a version that cannot be read, so the draft has to say it all.
    async fn check_blind_update(
        &self,
        draft: &Draft,
        found: &FoundAsset,
        is_broken: bool,
        reason: &Error,
    ) -> Result<(), Error> {
        let tokens: Vec<_> = found
            .record
            .datatokens
            .iter()
            .map(|token| token.address)
            .collect();
        let minted = self.minted(&tokens).await?;
        let names_its_tokens = draft
            .services()
            .all(|service| service.datatoken().is_some());
        let mut lacking = Vec::new();
        // A broken asset serves nobody, so it has no rules in force that could be loosened.
        if !is_broken && !draft.states_its_rules() {
            lacking.push(
                "\"credentials\" ({} for none), each service's \"timeout\", and a compute \
                 service's trusted algorithms"
                    .to_owned(),
            );
        }
        if !minted.is_empty() && !names_its_tokens {
            let minted: Vec<_> = minted.iter().map(Address::to_string).collect();
            lacking.push(format!(
                "each service's \"datatokenAddress\" (minted so far: {})",
                minted.join(", ")
            ));
        }
        if !lacking.is_empty() {
            return Err(Error::Input(format!(
                "the version that this update replaces cannot be read, so nothing of it can be \
                 kept: {reason}. Mend that, or state in the draft {}",
                lacking.join(", and ")
            )));
        }
        self.warn(format_args!(
            "no rule of access is kept or compared, because the version that this update replaces \
             cannot be read: {reason}"
        ))
    }
}
