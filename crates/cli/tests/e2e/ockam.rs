//! `ddokit ockam`, offline and against a registry.

use axum::{Json, Router, routing};
use ddokit_client::ockam::{Id, KeyType, Ockam, SecretKey};
use ddokit_testkit::{Cli, Database, Stub, get, on_each_database, post};
use serde_json::json;

use crate::BINARY;

pub(crate) async fn create(cli: &Cli, flags: &str) -> String {
    cli.json(&format!("ockam create {flags}")).await["did"]
        .as_str()
        .unwrap()
        .to_owned()
}

#[tokio::test]
async fn a_did_lives_its_whole_life_offline() {
    let cli = Cli::new(BINARY);
    cli.run("ockam create --zone US")
        .await
        .fails(2, "lower-case");
    let did = create(&cli, "--zone us --zone east --key-type rsa").await;
    let first_key = format!("{}.pem", did.strip_prefix("did:ockam:us:east:").unwrap());
    cli.run(&format!("resolve {}", did.replace("us:east:", "")))
        .await
        .fails(3, "is not in the local store");

    cli.write(
        "service.json",
        &json!({
            "service": [
                {"id": "#inbox", "type": "Inbox", "serviceEndpoint": "https://example.com"},
            ],
        }),
    );
    cli.run(&format!("ockam update {did} service.json"))
        .await
        .fails(2, "locked out");
    cli.run(&format!(
        "ockam update {did} service.json --merge --rotate=secp256k1"
    ))
    .await
    .ok();
    cli.run(&format!("ockam revoke {did} --key {first_key}"))
        .await
        .fails(4, "not under the document's authentication");
    assert_eq!(
        cli.json(&format!("ockam read {did}")).await["publicKey"][0]["type"],
        "Secp256k1VerificationKey2018"
    );
    assert_eq!(
        cli.json(&format!("resolve {did}#inbox")).await["serviceEndpoint"],
        "https://example.com"
    );
    assert_eq!(
        cli.json(&format!("resolve {did}#key1 --version-id 1"))
            .await["publicKeyJwk"]["kty"],
        "RSA"
    );

    cli.run(&format!("ockam revoke {did}")).await.ok();
    cli.run(&format!("ockam read {did}"))
        .await
        .fails(5, "revoked");
    cli.run(&format!("ockam create --zone us:east --key {first_key}"))
        .await
        .fails(5, "revoked");
    assert_eq!(
        cli.json(&format!("ockam log {did}"))
            .await
            .as_array()
            .unwrap()
            .len(),
        3
    );
}

#[tokio::test]
async fn a_registry_can_neither_forge_a_claim_nor_take_one_back_nor_use_anothers() {
    let host = Cli::new(BINARY);
    let cli = Cli::new(BINARY);
    let mut server = host.serve("serve").await;
    let at = format!("-l {}", server.url);
    let did = create(&cli, &at).await;
    std::fs::copy(host.path("ddokit.db"), host.path("old.db")).unwrap();
    std::fs::copy(host.path("ddokit.db-wal"), host.path("old.db-wal")).unwrap();
    cli.run(&format!("ockam update {did} --rotate {at}"))
        .await
        .ok();

    let mut claims = get(&format!("{}/ockam/{did}", server.url)).await.json();
    post(
        &format!("{}/ockam/{did}", server.url),
        &claims["claims"][1]["claim"],
    )
    .await
    .refused(409, "replayed");
    let other = Cli::new(BINARY).serve("serve").await;
    post(
        &format!("{}/ockam/{did}", other.url),
        &claims["claims"][0]["claim"],
    )
    .await
    .refused(400, "not this registry's name");

    claims["claims"][1]["claim"]["claim"]["document"]["added"] = true.into();
    let forger = Stub::start(Router::new().fallback(routing::get(Json(claims)))).await;
    cli.run(&format!("resolve {did} -l {}", forger.url))
        .await
        .fails(4, "claim 2 fails verification");

    server.kill().await;
    let _rolled_back = host
        .serve(&format!("serve --database old.db {}", server.same_port()))
        .await;
    cli.run(&format!("resolve {did} {at}"))
        .await
        .fails(4, "which it gave before");
}

on_each_database! {
    async fn of_concurrent_updates_exactly_one_wins(engine) {
        let database = Database::new(engine);
        let host = Cli::new(BINARY).with("DDOKIT_DATABASE", &database.location);
        let servers = [host.serve("serve").await, host.serve("serve").await];
        let key = SecretKey::generate(KeyType::Ed25519);
        let id = Id::of(&key, &[]).unwrap();
        let store = ddokit_store::Store::open(&database.location).await.unwrap();
        let local = Ockam::new().store(std::sync::Arc::new(store));
        let mut record = local.create(&id, &json!({}), &key).await.unwrap();
        for round in 2..8 {
            let rivals = servers.iter().cycle().take(6).map(async |server| {
                let claim = record.sign(
                    record.document().unwrap().clone(),
                    &key,
                    record.domain().unwrap(),
                    jiff::Timestamp::now(),
                );
                post(&format!("{}/ockam/{id}", server.url), &claim.unwrap())
                    .await
                    .status()
            });
            let mut statuses = futures_util::future::join_all(rivals).await;
            statuses.sort_unstable();
            assert_eq!(statuses, [200, 409, 409, 409, 409, 409]);
            record = local.read(&id).await.unwrap();
            assert_eq!(record.claims().len(), round);
        }
    }
}

#[tokio::test]
async fn a_rotation_gives_the_new_key_every_purpose_of_the_old_one_and_its_type() {
    let cli = Cli::new(BINARY);
    let did = create(&cli, "--key-type secp256k1").await;
    let mut copy = cli.json(&format!("ockam read {did}")).await["publicKey"][0].take();
    copy["id"] = "#copy".into();
    // Each way to list a key.
    let purposes = json!({
        "assertionMethod": ["#key1"],
        "keyAgreement": format!("{did}#key1"),
        "capabilityInvocation": [{"type": "Invocation", "publicKey": "#key1"}],
        "capabilityDelegation": [copy],
    });
    cli.write("purposes.json", &purposes);
    cli.run(&format!("ockam update {did} purposes.json --merge"))
        .await
        .ok();
    let key_for = async |purpose: &str| {
        let mut document = cli.json(&format!("resolve {did} --w3c")).await["didDocument"].take();
        let [listed] = &document[purpose]
            .take()
            .as_array()
            .cloned()
            .unwrap_or_default()[..]
        else {
            panic!("{purpose}");
        };
        let id = listed.as_str().or(listed["id"].as_str()).unwrap();
        cli.json(&format!("resolve {id}")).await["publicKeyJwk"].take()
    };
    let old = key_for("authentication").await;
    for purpose in ddokit_did::core::RELATIONSHIPS {
        assert_eq!(key_for(purpose).await, old);
    }

    cli.run(&format!("ockam update {did} --rotate")).await.ok();
    let new = key_for("authentication").await;
    assert!(new != old && new["crv"] == "secp256k1");
    for purpose in ddokit_did::core::RELATIONSHIPS {
        assert_eq!(key_for(purpose).await, new);
    }
}

#[tokio::test]
async fn a_copy_from_before_a_rotation_does_not_undo_it_unnoticed() {
    let cli = Cli::new(BINARY);
    let created = cli.json("ockam create").await;
    let [did, first] = ["did", "keyFile"].map(|name| created[name].as_str().unwrap());
    cli.write("old.json", &cli.json(&format!("ockam read {did}")).await);
    cli.json(&format!("ockam update {did} --rotate")).await;
    std::fs::remove_file(cli.path(first)).unwrap();
    let update = format!("ockam update {did} old.json");
    cli.run(&update).await.fails(2, "retired key");
    cli.run(&format!("{update} --rotate"))
        .await
        .warns("retired key");
    cli.json(&format!("ockam revoke {did}")).await;
}

#[tokio::test]
async fn an_update_says_what_to_do_about_the_w3c_form_and_a_kind_without_its_equals_sign() {
    let cli = Cli::new(BINARY);
    let did = cli.json("ockam create").await["did"].take();
    let did = did.as_str().unwrap();
    let resolved = cli.json(&format!("resolve {did} --w3c")).await;
    cli.write("w3c.json", &resolved["didDocument"]);
    for (arguments, advice) in [
        ("w3c.json", "ddokit ockam read"),
        ("w3c.json --merge", "ddokit ockam read"),
        ("--rotate rsa", "--rotate=rsa"),
    ] {
        let outcome = cli.run(&format!("ockam update {did} {arguments}")).await;
        outcome.fails(2, advice);
    }
}
