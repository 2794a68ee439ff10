//! `hosts(Hosts::Public)` on each type that makes requests. Every server here is on loopback, and
//! so is private.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use axum::Router;
use ddokit_client::{
    Cache, Chain, Consumer, DidSource, Document, Draft, Encoding, Factory, Fees, Hosts, Publisher,
    Registrar, Registry, Request, Resolver, Sender, Wallet,
    ockam::{Id, KeyType, Ockam, SecretKey},
    oyd::Oyd,
};
use ddokit_testkit::{Stub, draft};
use serde_json::json;

use crate::{ours, registry};

#[tokio::test]
async fn no_type_contacts_a_private_host_once_it_is_guarded() {
    let stack = ours().await;
    let requests = Arc::new(AtomicUsize::new(0));
    let counter = requests.clone();
    let private = Stub::start(Router::new().fallback(async move || {
        counter.fetch_add(1, Ordering::Relaxed);
    }))
    .await;
    let url = &private.url;

    // A stranger's plain asset, whose service is on the private host.
    let mut hostile = draft("Rain");
    let files = format!("0x04{}", "ab".repeat(200));
    hostile["services"][0] = json!({"type": "access", "serviceEndpoint": url, "files": files});
    let did = stack.publish(&hostile, "--plain").await.0.parse().unwrap();
    let encrypted = stack.publish(&draft("Secret"), "").await.0.parse().unwrap();
    hostile["services"][0]["files"] = json!([{"type": "url", "url": "https://example.com"}]);
    let hostile = Draft::parse(hostile.to_string().as_bytes()).unwrap();
    let document = Document::parse(registry::document("Old").to_string().as_bytes()).unwrap();
    requests.store(0, Ordering::Relaxed);

    let chain = Chain::connect(&stack.anvil.url).await.unwrap();
    let factory = Factory::new(&chain, stack.factory);
    let sender = Sender::new(&chain, Wallet::anvil(1), Fees::default());
    let consumer = Consumer::new(factory.clone(), sender.clone()).hosts(Hosts::Public);
    let publisher = || Publisher::new(factory.clone(), sender.clone());
    let registrar = Registrar::new(Registry::deploy(&sender).await.unwrap(), sender.clone());
    let ockam_id = Id::of(&SecretKey::generate(KeyType::Ed25519), &[]).unwrap();
    let oyd_id = "did:oyd:zQmVwbkYV4GbVN1fCT2rTyHzkTNqfDvRrKkpNzTQyLmRSHr"
        .parse()
        .unwrap();
    let output = stack.cli.path("data");

    let errors = [
        consumer
            .download(&did, &Request::default(), &output, &|_| ())
            .await
            .unwrap_err()
            .to_string(),
        consumer
            .order(&encrypted, &Request::default())
            .await
            .unwrap_err()
            .to_string(),
        publisher()
            .encoding(Encoding::PLAIN)
            .hosts(Hosts::Public)
            .publish(&hostile)
            .await
            .unwrap_err()
            .to_string(),
        // In either order.
        publisher()
            .provider(url)
            .unwrap()
            .hosts(Hosts::Public)
            .publish(&hostile)
            .await
            .unwrap_err()
            .to_string(),
        publisher()
            .hosts(Hosts::Public)
            .provider(url)
            .unwrap()
            .publish(&hostile)
            .await
            .unwrap_err()
            .to_string(),
        registrar
            .host(url)
            .unwrap()
            .hosts(Hosts::Public)
            .register(&document, DidSource::Random)
            .await
            .unwrap_err()
            .to_string(),
        Resolver::new()
            .factory(factory.clone())
            .hosts(Hosts::Public)
            .asset(&encrypted)
            .await
            .unwrap_err()
            .to_string(),
        Cache::new(url)
            .unwrap()
            .hosts(Hosts::Public)
            .health()
            .await
            .unwrap_err()
            .to_string(),
        Ockam::new()
            .location(url)
            .hosts(Hosts::Public)
            .read(&ockam_id)
            .await
            .unwrap_err()
            .to_string(),
        Oyd::new()
            .location(url)
            .hosts(Hosts::Public)
            .read(&oyd_id)
            .await
            .unwrap_err()
            .to_string(),
    ];
    for error in errors {
        assert!(
            error.contains(&ddokit_fetch::Error::PrivateHost.to_string()),
            "{error}"
        );
    }
    assert_eq!(requests.load(Ordering::Relaxed), 0);

    // The host does count the requests of a client that is not guarded.
    Cache::new(url).unwrap().health().await.unwrap_err();
    assert_eq!(requests.load(Ordering::Relaxed), 1);
}
