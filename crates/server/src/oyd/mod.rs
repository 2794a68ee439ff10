//! A `did:oyd` repository with OwnYourData's API.

mod auth;
mod cmsm;
pub(crate) mod credentials;
mod dids;
mod sessions;

use axum::middleware::from_fn;

pub(crate) use self::sessions::shares as session_shares;
use crate::{openapi::Routes, turns};

pub(crate) fn routes() -> Routes {
    dids::routes()
        .merge(cmsm::routes())
        .merge(auth::routes())
        .merge(credentials::routes())
        .layer(from_fn(turns::around))
}
