//! Validating a document before it is published, and vouching for it.

use alloy_primitives::{B256, hex};
use axum::{
    Json,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use ddokit_client::signing::Action;
use ddokit_ddo::{Ddo, envelope, json::stringify};
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::{
    App,
    caller::Caller,
    openapi::{NotFound, Unauthorized},
    provider::auth::authenticate,
    refusal::Refusal,
    request::{Body, Fields},
};

/// A validator's signature of a document's hash, for `setMetaData`.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Proof {
    #[schema(value_type = String)]
    hash: B256,
    /// The validator's address.
    public_key: String,
    v: u8,
    // Arrays of one, because both of Ocean's clients read `r[0]` and `s[0]`.
    r: [String; 1],
    s: [String; 1],
}

#[derive(Serialize, ToSchema)]
struct Invalid {
    error: &'static str,
    /// What is wrong at each path. Absent if the body is no document at all.
    #[schema(value_type = HashMap<String, String>, required = false)]
    errors: Map<String, Value>,
}

/// Validate a document and sign its hash
///
/// The body is the document itself, as Aquarius takes it, or ocean-node's envelope around it.
#[utoipa::path(
    post,
    path = "/assets/ddo/validate",
    request_body = Object,
    responses(
        (status = 200, description = "It is valid", body = Proof),
        (status = 400, description = "It is not", body = Invalid),
        Unauthorized,
    ),
)]
pub(super) async fn validate(
    State(app): State<App>,
    caller: Caller,
    body: Body,
) -> Result<Response, Refusal> {
    let fields = body.fields()?;
    // Clients give both forms the same content type, so only the body tells which it is.
    let enveloped = fields
        .json
        .get("ddo")
        .filter(|_| fields.json.get("id").is_none());
    // The hash must be that of the bytes which the client will go on to publish.
    let bytes = enveloped.map_or_else(|| body.0.to_vec(), |ddo| stringify(ddo).into_bytes());
    let ddo = Ddo::parse(&bytes).map_err(Refusal::bad_request)?;

    let chain = app
        .chains()
        .find(|chain| Some(chain.id()) == ddo.chain_id())
        .or(app.chains().next());
    // With any other text as the id, a signature for another route could pass for one of this.
    let has_did = ddo
        .id()
        .is_some_and(|id| id.starts_with("did:op:") && id.len() == "did:op:".len() + 64);
    if let (Some(chain), Some(_), Some(_)) = (
        chain.filter(|_| has_did),
        enveloped,
        fields.get("signature"),
    ) {
        authenticate(
            &app,
            caller,
            &[chain],
            &fields,
            "publisherAddress",
            Action::Validate(ddo.id().unwrap_or_default()),
        )
        .await?;
    }
    let report = ddo.validate();
    if !report.is_valid() {
        let errors: Map<_, _> = report
            .errors()
            .map(|problem| {
                (
                    problem.path.trim_start_matches("$.").to_owned(),
                    problem.message.clone().into(),
                )
            })
            .collect();
        let invalid = Invalid {
            error: "the document is invalid",
            errors,
        };
        return Ok((StatusCode::BAD_REQUEST, Json(invalid)).into_response());
    }

    let hash = envelope::hash(&bytes);
    let signature = app.lasting_wallet()?.sign_message(hash.as_slice());
    let proof = Proof {
        hash,
        public_key: app.wallet.address().to_string(),
        v: signature[64],
        r: [hex::encode_prefixed(&signature[..32])],
        s: [hex::encode_prefixed(&signature[32..64])],
    };
    Ok(Json(proof).into_response())
}

/// The JSON Schema of a DDO version
#[utoipa::path(
    get,
    path = "/validation/schema",
    params(("version" = Option<String>, Query)),
    responses((status = 200, description = "The schema", body = Object), NotFound),
)]
pub(super) async fn schema(query: Fields) -> Result<Json<Value>, Refusal> {
    let schema = Ddo::schema(query.get("version").unwrap_or("4.5.0"));
    schema.map(Json).ok_or_else(|| {
        Refusal::new(
            StatusCode::NOT_FOUND,
            "the versions run from 4.1.0 to 4.7.0",
        )
    })
}
