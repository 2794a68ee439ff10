//! How long the server waits for its clients, and for the hosts of files.
#![allow(clippy::unwrap_used)]

use std::future::pending;

use axum::{
    Router,
    body::{Body, Bytes},
};
use ddokit_client::{Hosts, Wallet};
use ddokit_server::{Config, Server};
use ddokit_store::Store;
use ddokit_testkit::{Database, Engine, Stub, ends_after, post};
use futures_util::{StreamExt, stream};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

/// A server with two gateways at this URL, and its address.
async fn start(gateway: &str) -> (Database, String) {
    let database = Database::new(Engine::Sqlite);
    let store = Store::open(&database.location).await.unwrap();
    let mut config = Config::new(store, Wallet::random(), Vec::new());
    config.hosts = Hosts::Any;
    config.ipfs_gateway = gateway.to_owned();
    config.ipfs_fallbacks = vec![gateway.to_owned()];
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(
        Server::prepare(config)
            .await
            .unwrap()
            .run(listener, pending()),
    );
    (database, address)
}

#[tokio::test]
async fn a_client_has_30_seconds_for_its_headers_and_60_for_its_request() {
    let (_database, address) = start(&Stub::dead_url().await).await;
    let head = "POST /doc HTTP/1.1\r\nhost: test\r\ncontent-length: 2\r\n";
    for (rest, seconds, status) in [("", 30..32, ""), ("\r\n{", 60..62, "HTTP/1.1 408")] {
        let exchange = async {
            let mut socket = TcpStream::connect(&address).await.unwrap();
            socket
                .write_all(format!("{head}{rest}").as_bytes())
                .await
                .unwrap();
            let mut reply = [0; 12];
            let length = socket.read(&mut reply).await.unwrap();
            reply[..length].to_vec()
        };
        assert_eq!(ends_after(seconds, exchange).await, status.as_bytes());
    }
}

#[tokio::test]
async fn a_host_may_pause_for_30_seconds_and_the_gateways_have_45_together() {
    let silent = Stub::start(Router::new().fallback(pending::<()>)).await;
    let stalling = async || {
        let start = stream::iter([Ok::<_, !>(Bytes::from_static(b"start"))]);
        Body::from_stream(start.chain(stream::pending()))
    };
    let stalling = Stub::start(Router::new().fallback(stalling)).await;
    let (_database, address) = start(&silent.url).await;
    let hash = "QmYwAPJzv5CZsnA625s3Xf2nemtYgPpHdWEz79ojWnPbdG";
    for (file, seconds) in [
        (
            json!({"type": "url", "url": stalling.url, "checksum": true}),
            30..34,
        ),
        (json!({"type": "ipfs", "hash": hash}), 45..49),
    ] {
        let url = format!("http://{address}/api/services/fileinfo");
        let answer = ends_after(seconds, post(&url, &file)).await;
        assert_eq!(answer.json()[0]["valid"], false);
    }
}
