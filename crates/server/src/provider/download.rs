//! `initialize` and `download`: a price, and then the data for whoever has paid it.

use alloy_primitives::B256;
use axum::{
    Json,
    extract::State,
    http::{HeaderMap, Uri},
    response::Response,
};
use ddokit_chain::{OrderProblem, Quote};
use ddokit_client::signing::Action;
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use serde_json::{Value, value::RawValue};
use utoipa::ToSchema;

use super::{
    offer::{Offer, orderable_id},
    relay,
    tokens::holder_or_signer,
};
use crate::{
    App,
    caller::Caller,
    openapi::{BadGateway, BadRequest, Conflict, Forbidden, NotFound, Unauthorized},
    refusal::Refusal,
    request::Fields,
};

const AN_INDEX: &str = "a whole number";
const A_HASH: &str = "a transaction hash";

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub(super) enum Initialization {
    /// The order that was given can be used as it is.
    #[serde(rename_all = "camelCase")]
    ValidOrder {
        #[schema(value_type = String)]
        valid_order: B256,
    },
    /// What a new order needs.
    #[serde(rename_all = "camelCase")]
    Terms {
        datatoken: String,
        /// The last one that the consumer signed with.
        nonce: String,
        /// The signed fee, to be passed to `startOrder`.
        #[schema(value_type = Object)]
        provider_fee: Value,
        /// What the file's host answered to the default parameters, if it refused them. It may
        /// still take the consumer's.
        #[serde(skip_serializing_if = "Option::is_none")]
        untried: Option<String>,
    },
}

/// What an order of a service needs
///
/// It refuses all that `download` would, except the lack of an order, so that no token is spent in
/// vain.
#[utoipa::path(
    get,
    path = "/initialize",
    params(
        ("documentId" = String, Query),
        ("serviceId" = String, Query),
        ("consumerAddress" = String, Query),
        ("fileIndex" = Option<String>, Query),
        ("transferTxId" = Option<String>, Query),
        ("userdata" = Option<String>, Query),
    ),
    responses(
        (
            status = 200,
            description = "The terms, or the order that is still valid",
            body = Initialization,
        ),
        BadRequest,
        Forbidden,
        NotFound,
        Conflict,
        BadGateway,
    ),
)]
pub(super) async fn initialize(
    State(app): State<App>,
    uri: Uri,
    query: Fields,
) -> Result<Json<Initialization>, Refusal> {
    let consumer = query.address("consumerAddress")?;
    let service_id = query.text("serviceId")?;
    let offer = Offer::find(&app, query.text("documentId")?, Some(service_id)).await?;
    let purchase = offer.purchase(consumer).await?;
    if let Some(tx) = query.optional("transferTxId", A_HASH)? {
        let verdict = purchase
            .check_confirmed(&offer.chain, tx, app.order_confirmations)
            .await?;
        // An order that only has to wait must not be paid again.
        if let Ok(()) | Err(OrderProblem::Unconfirmed) = verdict {
            return Ok(Json(Initialization::ValidOrder { valid_order: tx }));
        }
    }
    let file = offer
        .file(&app, query.optional("fileIndex", AN_INDEX)?.unwrap_or(0))
        .await?;
    // ocean.js leaves the parameters out until it downloads.
    let chosen = userdata(&uri, &query)
        .map(|userdata| offer.parameters(Some(&userdata)))
        .transpose()?;
    let untried = match offer.probe(file, false).run(&app).await {
        Ok(_) => None,
        Err(failure) if offer.may_want_parameters(&failure, chosen.as_ref()) => {
            Some(failure.message)
        }
        Err(failure) => return Err(failure.into()),
    };
    Ok(Json(Initialization::Terms {
        datatoken: offer.datatoken.to_string(),
        nonce: app.store.nonce(consumer).await?.to_string(),
        provider_fee: Quote::free(&app.wallet, offer.datatoken, service_id).to_json(),
        untried,
    }))
}

/// Stream an ordered file; takes a Range header
///
/// It needs `nonce` and `signature`, or an auth token in the Authorization header.
#[utoipa::path(
    get,
    path = "/download",
    params(
        ("documentId" = String, Query),
        ("serviceId" = String, Query),
        ("fileIndex" = String, Query),
        ("transferTxId" = String, Query),
        ("consumerAddress" = String, Query),
        ("nonce" = Option<String>, Query),
        ("signature" = Option<String>, Query),
        ("userdata" = Option<String>, Query),
    ),
    responses(
        (status = 200, description = "The file"),
        (status = 206, description = "A part of it"),
        (status = 416, description = "The range is outside the file"),
        BadRequest,
        Unauthorized,
        Forbidden,
        NotFound,
        BadGateway,
    ),
)]
pub(super) async fn download(
    State(app): State<App>,
    caller: Caller,
    uri: Uri,
    query: Fields,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    let did = query.text("documentId")?;
    let index = query.parse("fileIndex", AN_INDEX)?;
    let tx = query
        .parse("transferTxId", A_HASH)
        .or_else(|refusal| binary_order(&uri).ok_or(refusal))?;
    let service_id = query.text("serviceId")?;
    orderable_id(did)?;
    let chains = app.asset_chains();
    let who = "consumerAddress";
    let action = Action::Download(did);
    let mut signed = holder_or_signer(&app, caller, &chains, &headers, &query, who, action).await?;
    let offer = Offer::find(&app, did, Some(service_id)).await?;
    signed.check_chain(&offer.chain)?;
    offer
        .purchase(signed.signer)
        .await?
        .check_confirmed(&offer.chain, tx, app.order_confirmations)
        .await?
        .map_err(|problem| match problem {
            OrderProblem::Unconfirmed => Refusal::forbidden(format!(
                "{problem}; this provider waits for {} blocks, so try again later",
                app.order_confirmations
            )),
            problem => Refusal::forbidden(problem),
        })?;
    signed.record(&app).await?;
    let file = offer.file(&app, index).await?;
    let parameters = offer.parameters(userdata(&uri, &query).as_deref())?;
    let outcome = relay::relay(&app, &file, &parameters, index, &headers).await;
    offer
        .probe(file, false)
        .correct(&app.probes, outcome.is_ok());
    outcome
}

/// The text of the consumer's parameters.
///
/// ocean.js escapes it with `encodeURI`, which leaves `&` and `+` as they are. Read as a form, it
/// would end at the first `&`, and have a space for each `+`.
fn userdata(uri: &Uri, query: &Fields) -> Option<String> {
    let as_ocean_js_sends_it = || {
        let query = format!("&{}", uri.query()?);
        let (_, rest) = query.split_once("&userdata=")?;
        // A form's encoding would have escaped the colon after the first name.
        rest.split('&')
            .next()
            .filter(|start| start.contains("%22:"))?;
        let rest = percent_decode_str(rest).decode_utf8().ok()?;
        let mut reader = serde_json::Deserializer::from_str(&rest);
        Some(<&RawValue>::deserialize(&mut reader).ok()?.get().to_owned())
    };
    as_ocean_js_sends_it().or_else(|| query.get("userdata").map(str::to_owned))
}

/// ocean.py sends the hash as its 32 bytes when it is given what its own payment returned.
fn binary_order(uri: &Uri) -> Option<B256> {
    let value = uri
        .query()?
        .split('&')
        .find_map(|pair| pair.strip_prefix("transferTxId="))?
        .replace('+', " ");
    let bytes: Vec<u8> = percent_decode_str(&value).collect();
    // Half a hash in hex has 32 bytes too, and is a mistake.
    B256::try_from(&bytes[..])
        .ok()
        .filter(|_| !bytes.iter().all(u8::is_ascii_alphanumeric))
}
