//! Ocean's provider API.

pub(crate) mod auth;
mod decrypt;
mod download;
mod encrypt;
mod fileinfo;
mod nonce;
mod offer;
mod probe;
mod range;
mod relay;
mod root;
mod s3;
mod source;
mod stored;
mod tokens;
mod upstream;

use utoipa_axum::routes;

pub(crate) use self::{auth::Failures, probe::Probes, root::about, upstream::Upstream};
use crate::openapi::{Routes, alias};

const SERVICES_PATH: &str = "/api/services";

pub(crate) fn routes() -> Routes {
    let services = Routes::new()
        .routes(routes!(nonce::nonce))
        .routes(routes!(encrypt::encrypt))
        .routes(routes!(decrypt::decrypt))
        .routes(routes!(fileinfo::fileinfo))
        // As ocean-node spells it.
        .routes(alias("/fileInfo", routes!(fileinfo::fileinfo)))
        .routes(routes!(download::initialize))
        .routes(routes!(download::download))
        .routes(routes!(tokens::create))
        .routes(routes!(tokens::invalidate));
    Routes::new()
        .routes(routes!(root::root))
        .nest(SERVICES_PATH, services)
}
