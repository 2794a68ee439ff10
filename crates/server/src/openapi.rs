//! `/openapi.json`, generated from the routes' `#[utoipa::path]` attributes and their replies'
//! types.

use std::{collections::BTreeMap, sync::LazyLock};

use utoipa::{
    IntoResponses, OpenApi,
    openapi::{Paths, Ref, RefOr, Response, path::Operation},
};
use utoipa_axum::{
    router::{OpenApiRouter, UtoipaMethodRouter},
    routes,
};

use crate::{App, refusal::Refusal, reply::JsonText};

/// Routes together with their description.
pub(crate) type Routes = OpenApiRouter<App>;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "ddokit",
        version = "1",
        description = "Any route may also answer 408, 413, 429 or 503 with a Refusal.",
        license(name = "Apache-2.0", identifier = "Apache-2.0"),
    ),
    components(responses(Refusal))
)]
struct Api;

static DESCRIPTION: LazyLock<String> = LazyLock::new(|| {
    let mut api = Api::openapi().merge_from(crate::routes().into_openapi());
    // axum marks a parameter that may have slashes, and OpenAPI has no such mark.
    let paths = std::mem::take(&mut api.paths.paths).into_iter();
    api.paths.paths = paths
        .map(|(path, item)| (path.replace("{*", "{"), item))
        .collect();
    // These would be the handlers' names, which are neither unique nor part of the interface.
    operations(&mut api.paths).for_each(|operation| operation.operation_id = None);
    api.to_json().expect("a description is JSON")
});

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(description))
}

/// This description
#[utoipa::path(get, path = "/openapi.json", responses((status = 200, description = "OpenAPI 3.1")))]
async fn description() -> JsonText<&'static str> {
    JsonText(&DESCRIPTION)
}

/// Lists the routes under one heading.
pub(crate) fn tagged(tag: &str, mut routes: Routes) -> Routes {
    for operation in operations(&mut routes.get_openapi_mut().paths) {
        operation.tags = Some(vec![tag.to_owned()]);
    }
    routes
}

/// The same route under another path.
pub(crate) fn alias(path: &str, mut route: UtoipaMethodRouter<App>) -> UtoipaMethodRouter<App> {
    let items = std::mem::take(&mut route.1.paths).into_values();
    route.1.paths = items.map(|item| (path.to_owned(), item)).collect();
    route
}

fn operations(paths: &mut Paths) -> impl Iterator<Item = &mut Operation> {
    let items = paths.paths.values_mut();
    let methods = items.flat_map(|item| {
        [
            &mut item.get,
            &mut item.post,
            &mut item.put,
            &mut item.delete,
        ]
    });
    methods.flatten()
}

macro_rules! refusals {
    ($($name:ident = $status:literal,)*) => {$(
        /// In a route's `responses`: it may refuse with this status.
        pub(crate) enum $name {}

        impl IntoResponses for $name {
            fn responses() -> BTreeMap<String, RefOr<Response>> {
                let refusal = RefOr::Ref(Ref::from_response_name("Refusal"));
                BTreeMap::from([($status.to_string(), refusal)])
            }
        }
    )*};
}

refusals! {
    BadRequest = 400,
    Unauthorized = 401,
    Forbidden = 403,
    NotFound = 404,
    Conflict = 409,
    Gone = 410,
    PreconditionFailed = 412,
    BadGateway = 502,
    Unavailable = 503,
    OverQuota = 507,
}
