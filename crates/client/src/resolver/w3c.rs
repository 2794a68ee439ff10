//! A `did:op` document in the terms of W3C DID Core.

use alloy_primitives::Address;
use ddokit_ddo::earlier::Document;
use ddokit_did::{Did, core};
use serde_json::{Map, Value, json};

const SUITE: &str = "https://w3id.org/security/suites/secp256k1recovery-2020/v2";

/// A DID document whose only key is the owner's account. The [`services`] that DID Core cannot
/// express are left out.
pub(super) fn document(did: &Did, chain_id: u64, owner: Address, services: Value) -> Value {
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
    let members = Map::from_iter([("service".to_owned(), services)]);
    core::adopt(&mut document, did, &members);
    document
}

/// Services in the W3C's form, from each one's id, type and endpoint.
pub(super) fn services<'a>(
    did: &Did,
    services: impl Iterator<Item = (Option<String>, Option<&'a str>, Option<&'a str>)>,
) -> Value {
    let service = |(position, (id, kind, endpoint)): (usize, (Option<String>, _, Option<&str>))| {
        let id = id.unwrap_or_else(|| position.to_string());
        json!({
            "id": format!("#{}", core::escape(&id)),
            "type": kind,
            "serviceEndpoint": endpoint.map(|url| url.replace("{did}", did.as_str())),
        })
    };
    services.enumerate().map(service).collect()
}

pub(super) fn earlier_services(did: &Did, earlier: &Document) -> Value {
    let listed = earlier.services().unwrap_or_default().into_iter();
    let listed = listed.map(|service| {
        (
            service.index().map(|index| index.0),
            service.kind(),
            service.service_endpoint(),
        )
    });
    services(did, listed)
}
