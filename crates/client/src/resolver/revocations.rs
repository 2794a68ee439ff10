//! The times at which an asset was revoked, though it has been restored since. It had no key then.

use ddokit_chain::Change;
use ddokit_ddo::AssetState;
use ddokit_did::{Metadata, Version};
use jiff::Timestamp;

use crate::Error;

/// Fails if `version` is such a time. Otherwise the last restoration counts as an update, and so
/// does the next revocation. `write` is the change that `version` selects.
pub(super) fn check(
    changes: &[Change],
    write: &Change,
    version: &Version,
    metadata: &mut Metadata,
) -> Result<(), Error> {
    let made = match version {
        Version::Latest => changes.len(),
        Version::Id(_) => changes.partition_point(|it| it.position <= write.position),
        Version::Time(time) => changes.partition_point(|it| it.event.time() <= *time),
    };
    let (earlier, later) = changes.split_at(made);
    if let (Version::Time(time), Some(_)) = (version, earlier.last().filter(|it| is_revocation(it)))
    {
        return Err(Error::WasRevoked(*time));
    }
    metadata.updated = metadata.updated.max(last_restoration(earlier));
    let revoked = later
        .iter()
        .find(|it| is_revocation(it))
        .map(|it| it.event.time());
    metadata.next_update = metadata.next_update.into_iter().chain(revoked).min();
    Ok(())
}

pub(super) fn last_restoration(changes: &[Change]) -> Option<Timestamp> {
    let revoked = changes.iter().rposition(is_revocation)?;
    Some(changes.get(revoked + 1)?.event.time())
}

fn is_revocation(change: &Change) -> bool {
    change.event.state() == AssetState::REVOKED
}
