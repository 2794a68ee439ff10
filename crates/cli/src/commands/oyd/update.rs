//! `update`, and the next version that `confirm` and `dismiss` write too.

use clap::Args;
use ddokit_client::oyd::{Chain, Delegate};
use serde_json::Value;

use super::{
    report::{done, simulated},
    target::Target,
    version::{New, Old},
};
use crate::context::Context;

#[derive(Args)]
pub(super) struct Next {
    #[command(flatten)]
    new: New,
    #[command(flatten)]
    old: Old,
}

impl Next {
    /// Publishes the version after the chain's latest, with the delegates that `confirms` chooses.
    pub(super) async fn publish(
        &self,
        context: &Context,
        target: &Target,
        chain: &Chain<'_>,
        payload: Value,
        confirms: impl Fn(&Delegate) -> bool,
    ) -> eyre::Result<()> {
        let Self { new, old } = self;
        let delegates = chain.delegates();
        let mut draft = new.next(chain, payload)?;
        let confirmed = delegates.iter().filter(|delegate| confirms(delegate));
        draft.delegates = confirmed.map(|delegate| delegate.hash.clone()).collect();
        let key = old.document_key(chain, &new.keys)?;
        let revocation = old.revocation(chain, &new.keys, false)?;

        let written = draft.update(chain, &key, &revocation);
        if let Ok(written) = &written {
            delegates.iter().for_each(|it| announce(it, confirms(it)));
            if !chain.has_document_key(&key) {
                tracing::warn!(
                    "a delegate signs, so the new version's keys replace the owner's; the owner \
                     needs them to update or revoke the DID"
                );
            }
            let stated = chain.history().into_iter().map(|step| step.time).max();
            if let Some(later) = stated.filter(|it| it.as_second().unsigned_abs() > draft.time) {
                tracing::warn!(
                    "an earlier version states a later time, {later}; check the clock or --timestamp"
                );
            }
            if chain.has_published_like(&written.revocation) {
                tracing::warn!(
                    "an earlier version has the same payload and keys, so anyone can revoke this \
                     one with that version's REVOKE; update it with a new key"
                );
            }
        }
        if new.simulate {
            return simulated(context, written);
        }
        let oyd = target.client(context);
        let publishing = oyd.update(chain, &draft, &key, &revocation, &new.keys.keys);
        done(context, "updated", &publishing.await?)
    }
}

fn announce(delegate: &Delegate, is_chosen: bool) {
    let verb = match (delegate.is_confirmed, is_chosen) {
        (true, true) => "keeps",
        (true, false) => "drops",
        (false, true) => "confirms",
        (false, false) => return,
    };
    let role = delegate.role.name();
    tracing::info!(
        "the new version {verb} the {role} delegate {}",
        delegate.key
    );
}
