//! The times at which an asset was revoked, though it has been restored since. It had no key then.

use ddokit_chain::Change;
use ddokit_ddo::AssetState;
use ddokit_did::{Metadata, Version};

use crate::Error;

/// Fails if `version` is such a time. Otherwise the next revocation counts as the next update.
/// `write` is the change that `version` selects.
pub(super) fn check(
    changes: &[Change],
    write: &Change,
    version: &Version,
    metadata: &mut Metadata,
) -> Result<(), Error> {
    let is_revocation = |change: &&Change| change.event.state() == AssetState::REVOKED;
    let made = match version {
        Version::Latest => return Ok(()),
        Version::Id(_) => changes.partition_point(|it| it.position <= write.position),
        Version::Time(time) => changes.partition_point(|it| it.event.time() <= *time),
    };
    let (earlier, later) = changes.split_at(made);
    if let (Version::Time(time), Some(_)) = (version, earlier.last().filter(is_revocation)) {
        return Err(Error::WasRevoked(*time));
    }
    let revoked = later.iter().find(is_revocation).map(|it| it.event.time());
    metadata.next_update = metadata.next_update.into_iter().chain(revoked).min();
    Ok(())
}
