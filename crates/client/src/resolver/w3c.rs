//! A `did:op` document in the terms of W3C DID Core.

use alloy_primitives::Address;
use ddokit_ddo::earlier::Document;
use ddokit_did::{Did, core};
use serde_json::{Map, Value, json};

const SUITE: &str = "https://w3id.org/security/suites/secp256k1recovery-2020/v2";

/// A DID document whose only key is the owner's account. `services` gives each one's id, type and
/// endpoint, and those that DID Core cannot express are left out.
pub(super) fn document<'a>(
    did: &Did,
    chain_id: u64,
    owner: Address,
    services: impl Iterator<Item = (Option<String>, Option<&'a str>, Option<&'a str>)>,
) -> Value {
    let key = format!("{did}#controller");
    let mut document = json!({
        "@context": [core::CONTEXT, SUITE],
        "id": did,
        "verificationMethod": [{
            "id": key, "type": "EcdsaSecp256k1RecoveryMethod2020", "controller": did,
            "blockchainAccountId": format!("eip155:{chain_id}:{owner}"),
        }],
        "authentication": [key],
        "assertionMethod": [key],
        "capabilityInvocation": [key],
    });
    let services = services
        .enumerate()
        .map(|(position, (id, kind, endpoint))| {
            let id = format!(
                "#{}",
                core::escape(&id.unwrap_or_else(|| position.to_string()))
            );
            json!({
                "id": id,
                "type": kind,
                "serviceEndpoint": endpoint.map(|url| url.replace("{did}", did.as_str())),
            })
        });
    core::adopt(
        &mut document,
        did,
        &Map::from_iter([("service".to_owned(), services.collect())]),
    );
    document
}

pub(super) fn from_earlier_document(
    did: &Did,
    chain_id: u64,
    owner: Address,
    earlier: &Document,
) -> Value {
    let services = earlier.services().unwrap_or_default().into_iter();
    let services = services.map(|service| {
        (
            service.index().map(|index| index.0),
            service.kind(),
            service.service_endpoint(),
        )
    });
    document(did, chain_id, owner, services)
}
