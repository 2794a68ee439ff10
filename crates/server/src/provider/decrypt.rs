//! Opening a document for an indexer or a resolver, and nothing else that was encrypted to this
//! key.

use alloy_primitives::{Address, B256, Bytes};
use axum::{
    extract::State,
    http::HeaderMap,
    http::{StatusCode, header},
    response::IntoResponse,
};
use ddokit_chain::{Chain, Change, Depth, Factory, NftEvent};
use ddokit_client::signing::Action;
use ddokit_ddo::{
    AssetId, AssetState,
    envelope::{self, Flags},
};
use utoipa::ToSchema;

use super::tokens::holder_or_signer;
use crate::{
    App, Config,
    caller::Caller,
    openapi::{BadRequest, Forbidden, Unauthorized},
    refusal::Refusal,
    request::Body,
};

/// One answer for every failure after decryption: telling a wrong hash from a wrong id would
/// confirm a guessed file URL.
const NOT_OPENED: &str =
    "failed to decrypt: the data does not open to this NFT's document with this hash";

/// Give either `transactionId`, or `encryptedDocument` with its `flags` and `documentHash`.
#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
#[expect(
    dead_code,
    reason = "it describes the request, whose signature covers the fields as spelled"
)]
struct DecryptRequest {
    chain_id: u64,
    decrypter_address: String,
    data_nft_address: String,
    nonce: String,
    signature: String,
    transaction_id: Option<String>,
    encrypted_document: Option<String>,
    flags: Option<u8>,
    document_hash: Option<String>,
}

/// A document as it is on chain.
struct Envelope {
    data: Bytes,
    flags: Flags,
    hash: B256,
}

/// Decrypt a document that its NFT logged
#[utoipa::path(
    post,
    path = "/decrypt",
    request_body = DecryptRequest,
    responses(
        (status = 201, description = "The document", body = String),
        BadRequest,
        Unauthorized,
        Forbidden,
    ),
)]
pub(super) async fn decrypt(
    State(app): State<App>,
    caller: Caller,
    headers: HeaderMap,
    body: Body,
) -> Result<impl IntoResponse, Refusal> {
    let fields = body.fields()?;
    let chain_id = fields.parse("chainId", "a number")?;
    let factories = app.factories_on(chain_id)?;
    let chain = factories[0].chain();

    let decrypter = fields.address("decrypterAddress")?;
    let nft = fields.address("dataNftAddress")?;
    if !app.decrypters.is_empty() && !app.decrypters.contains(&decrypter) {
        return Err(Refusal::forbidden(format!(
            "{decrypter} is not among the decrypters that this provider allows"
        )));
    }
    let action = Action::Decrypt {
        tx: fields.get("transactionId").unwrap_or_default(),
        nft: fields.text("dataNftAddress")?,
        chain_id,
    };
    let who = "decrypterAddress";
    let mut signed =
        holder_or_signer(&app, caller, &[chain], &headers, &fields, who, action).await?;
    signed.check_chain(chain)?;
    if !app.decrypters.is_empty() {
        signed.record(&app).await?;
    }

    let state = state_of(&factories, nft).await?;
    let encoded = match fields.optional("transactionId", "a transaction hash")? {
        Some(tx) => written_in(chain, tx, nft).await?,
        None => Envelope {
            data: fields.parse("encryptedDocument", "hex")?,
            flags: Flags::from_bytes(&[fields.parse("flags", "a number from 0 to 255")?]),
            hash: fields.parse("documentHash", "32 bytes of hex")?,
        },
    };
    if !state.allows_decryption() {
        let status = if state.is_known() {
            StatusCode::FORBIDDEN
        } else {
            StatusCode::BAD_REQUEST
        };
        return Err(Refusal::new(status, format!("the asset is {state}")));
    }

    if !app.publishers.is_empty() {
        app.check_publisher(writer(&factories, nft, encoded.hash).await?)?;
    }

    let not_opened = || Refusal::bad_request(NOT_OPENED);
    let unpacking = || async { unpack(&app, &encoded).ok_or_else(not_opened) };
    let size = |bytes: &Vec<u8>| ddokit_did::json::parsed_size(bytes);
    let plaintext = app.large_assets.read(unpacking, size).await?;
    envelope::verify(&plaintext, encoded.flags, encoded.hash, nft, chain_id)
        .map_err(|_| not_opened())?;
    // 201, because Aquarius accepts nothing else.
    Ok((
        StatusCode::CREATED,
        [(header::CONTENT_TYPE, "text/plain; charset=utf-8")],
        plaintext,
    ))
}

async fn state_of(factories: &[&Factory], nft: Address) -> Result<AssetState, Refusal> {
    for factory in factories {
        if let Some(state) = factory.state_of(nft).await? {
            return Ok(state);
        }
    }
    Err(Refusal::bad_request(format!(
        "{nft} is not an NFT of this provider's factory, or its node has not seen it yet"
    )))
}

/// Who last wrote the document with this hash to the NFT.
async fn writer(factories: &[&Factory], nft: Address, hash: B256) -> Result<Address, Refusal> {
    for factory in factories {
        let record = factory.find(AssetId::of(nft, factory.chain().id())).await?;
        let Some(mut record) = record.filter(|record| record.has_metadata) else {
            continue;
        };
        for depth in [Depth::Newest, Depth::All] {
            let changes = factory.changes(&mut record, depth).await?;
            let mut writes = changes.iter().filter_map(Change::write);
            if let Some(write) = writes.rfind(|write| write.hash == hash) {
                return Ok(write.by);
            }
        }
    }
    Err(Refusal::bad_request(format!(
        "{nft} has logged no such document, or this provider's node has not seen it yet"
    )))
}

/// The NFT's first write in a transaction. Other contracts' logs may look the same, and do not
/// count.
async fn written_in(chain: &Chain, tx: B256, nft: Address) -> Result<Envelope, Refusal> {
    let receipt = chain
        .receipt(tx)
        .await?
        .ok_or_else(|| Refusal::bad_request(format!("transaction {tx} is unknown or not mined")))?;
    let write = receipt
        .logs
        .iter()
        .filter(|log| log.address == nft)
        .find_map(|log| match NftEvent::decode(log)? {
            NftEvent::Write(write) => Some(Envelope {
                data: write.data,
                flags: write.flags,
                hash: write.hash,
            }),
            _ => None,
        });
    write
        .ok_or_else(|| Refusal::bad_request(format!("transaction {tx} wrote no document to {nft}")))
}

/// Plain documents pass through too, because Aquarius sends every document here.
fn unpack(app: &Config, encoded: &Envelope) -> Option<Vec<u8>> {
    let packed = if encoded.flags.encrypted {
        app.decrypt(&encoded.data)?
    } else {
        encoded.data.to_vec()
    };
    let plaintext = envelope::decompress(&packed, encoded.flags).ok()?;
    Some(plaintext.into_owned())
}
