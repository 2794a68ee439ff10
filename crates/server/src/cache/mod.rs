//! The metadata cache's routes, as Aquarius and ocean-node have them.

mod assets;
mod orders;
mod search;
mod state;
mod validate;

use utoipa_axum::routes;

use crate::{openapi::Routes, refusal::Refusal, request::Fields};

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

/// Whether a request asks for OEP-7 and v3 assets too, which Ocean's v4 clients cannot read.
fn wants_all_generations(query: &Fields) -> Result<bool, Refusal> {
    match query.get("generation") {
        None => Ok(false),
        Some("all") => Ok(true),
        Some(_) => Err(Refusal::bad_request(
            "generation must be all; to select one, put a term on generation into the query",
        )),
    }
}

/// Why a request that has not asked for all generations gets no such asset.
fn not_asked_for(generation: ddokit_ddo::earlier::Generation) -> String {
    format!("the asset is of an earlier generation, {generation}; add ?generation=all to get it")
}
