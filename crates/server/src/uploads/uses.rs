//! Finding out which uploads an asset uses. In any doubt, it does.

use alloy_primitives::{Address, B256, Bytes};
use ddokit_client::{Ddo, Timestamp};
use ddokit_ddo::{AssetId, File, Upload, json};
use ddokit_store::{NONCE_BYTES, UploadState};

use crate::{Shared, caller::Caller, refusal::Refusal};

/// Stands for the chain if the request to encrypt names none.
const ANY_CHAIN: u64 = 0;

/// If this plaintext is a service's files, notes that its NFT may come to use their uploads.
pub(crate) async fn note_encryption(
    app: &Shared,
    caller: Caller,
    chain_id: Option<u64>,
    plaintext: &[u8],
) -> Result<(), Refusal> {
    let Some((nft, named)) = uploads_in(app, plaintext) else {
        return Ok(());
    };
    let user = (chain_id.unwrap_or(ANY_CHAIN), nft);
    for hash in named {
        if app.store.upload_state(hash).await? == UploadState::Whole {
            app.quota.take_share(caller, NONCE_BYTES)?;
            let now = Timestamp::now().as_millisecond();
            app.store.note_upload_use(hash, user, now).await?;
        }
    }
    Ok(())
}

/// Keeps a file that a published service offers. A client may have encrypted it without the
/// provider.
pub(crate) async fn note_sale(app: &Shared, file: &File) -> Result<(), Refusal> {
    if let (File::Upload(upload), Some(uploads)) = (file, &app.uploads)
        && uploads.is_genuine(upload)
        && app.store.upload_state(upload.content.hash).await? == UploadState::Whole
    {
        app.store.keep_upload(upload.content.hash).await?;
    }
    Ok(())
}

/// Whether any version of any asset has this file. The error says why that cannot be told now.
pub(super) async fn is_used(app: &Shared, hash: B256) -> Result<bool, String> {
    let uses = app.store.upload_uses(hash).await;
    let mut outcome = Ok(false);
    for (named, nft) in uses.map_err(|error| error.to_string())? {
        let chains = match named {
            ANY_CHAIN if app.missing_nodes.is_empty() => {
                app.asset_chains().iter().map(|it| it.id()).collect()
            }
            named => vec![named],
        };
        for chain_id in chains {
            match is_used_by(app, hash, chain_id, nft).await {
                Ok(true) => return Ok(true),
                Ok(false) => {}
                Err(doubt) => outcome = Err(doubt.message),
            }
        }
    }
    outcome
}

async fn is_used_by(
    app: &Shared,
    hash: B256,
    chain_id: u64,
    nft: Address,
) -> Result<bool, Refusal> {
    let chain = app.factories_on(chain_id)?[0].chain();
    let cursor = app.store.cursor(chain_id).await?;
    let head = chain.head().await?.number;
    // A node that is behind would show neither the NFT nor its newest version.
    if cursor.is_none_or(|cursor| head + 1 < cursor.next_block) {
        return Err(Refusal::bad_request("the node may be behind"));
    }
    if !chain.has_code(nft).await? {
        return Ok(false);
    }
    let has_it = |ddo: &Ddo| {
        let services = ddo.services().unwrap_or_default().into_iter();
        let mut named = services.filter_map(|service| {
            let ciphertext: Bytes = service.files()?.parse().ok()?;
            uploads_in(app, &app.decrypt(&ciphertext)?)
        });
        named.any(|(_, hashes)| hashes.contains(&hash))
    };
    let id = AssetId::of(nft, chain_id);
    match app.resolver.has_version(&id.did(), &has_it).await {
        // The cache still has the assets of a factory that is not followed just now.
        Err(ddokit_client::Error::NotFound { .. })
            if app.store.find_by_did(id.0).await?.is_empty() =>
        {
            Ok(false)
        }
        outcome => Ok(outcome?),
    }
}

/// The NFT that a service's files are for, and the hashes of their uploads.
fn uploads_in(app: &Shared, plaintext: &[u8]) -> Option<(Address, Vec<B256>)> {
    let uploads = app.uploads.as_ref()?;
    let bound = json::parse(plaintext).ok()?;
    let nft: Address = bound["nftAddress"].as_str()?.parse().ok()?;
    let named = bound["files"]
        .as_array()?
        .iter()
        .filter_map(Upload::from_json);
    let genuine = named.filter(|upload| uploads.is_genuine(upload));
    let hashes = genuine.map(|upload| upload.content.hash).collect();
    // A publisher tries its provider with the zero address first.
    (!nft.is_zero()).then_some((nft, hashes))
}
