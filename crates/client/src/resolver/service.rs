//! Choosing one of a resolved asset's services.

use ddokit_ddo::{Asset, model::Service};

use crate::Error;

const MAX_LISTED_IDS: usize = 20;

/// The service with that id, and its position. Without an id, the first of that type, or else the
/// first.
pub(crate) fn choose_service<'a>(
    asset: &'a Asset,
    id: Option<&str>,
    kind: &str,
) -> Result<(usize, Service<'a>), Error> {
    let services = asset.ddo.services().unwrap_or_default();
    let first = services
        .first()
        .filter(|_| id.is_none())
        .map(|first| (0, *first));
    asset.ddo.service(id, kind).or(first).ok_or_else(|| {
        let ids: Vec<_> = services
            .iter()
            .filter_map(|service| service.id())
            .take(MAX_LISTED_IDS)
            .collect();
        Error::Input(format!(
            "the asset has no such service; its services are {ids:?}"
        ))
    })
}
