//! The metadata cache's routes, as Aquarius and ocean-node have them.

mod assets;
mod orders;
mod search;
mod state;
mod validate;

use utoipa_axum::routes;

use crate::openapi::Routes;

pub(crate) fn routes() -> Routes {
    let routes = Routes::new()
        .routes(routes!(assets::document))
        .routes(routes!(assets::metadata))
        .routes(routes!(assets::names))
        .routes(routes!(search::query))
        .routes(routes!(search::paged_query))
        .routes(routes!(validate::validate))
        .routes(routes!(validate::schema))
        .routes(routes!(state::trigger))
        .routes(routes!(state::status))
        .routes(routes!(state::retry_queue))
        .routes(routes!(state::chains))
        .routes(routes!(state::chain));
    Routes::new().nest("/api/aquarius", routes)
}
