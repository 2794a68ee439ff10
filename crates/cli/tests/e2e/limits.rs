//! The limits that only the whole program shows, each at its value and one past it.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use alloy_primitives::B256;
use axum::Router;
use ddokit_ddo::envelope::hash;
use ddokit_fetch::Request;
use ddokit_testkit::{
    Answer, Cli, FileHost, Stub, abi::set_metadata, did_of, document, eventually, get, post,
};
use futures_util::{StreamExt, stream};
use rustix::process::{Resource, getrlimit, setrlimit};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::{BINARY, PUBLISHER, STRANGER, offer, ours, roomy};

/// JSON with as many spaces in it as make this length.
fn padded(json: &str, length: usize) -> String {
    let (start, end) = json.split_at(1);
    [start, &" ".repeat(length - json.len()), end].concat()
}

#[tokio::test]
async fn a_file_has_4_mib_and_a_line_of_an_export_80() {
    let cli = Cli::new(BINARY);
    let header = r#"{"format": "ddokit-export", "version": 1}"#;
    for extra in [0, 1] {
        cli.write("payload.json", &padded("{}", (4 << 20) + extra));
        cli.write(
            "export",
            &(padded(header, (80 << 20) + extra) + "\n{\"items\": 0}"),
        );
        for (command, words) in [
            ("oyd create payload.json", "4 MiB"),
            ("import export", "80 MiB"),
        ] {
            let outcome = cli.run(command).await;
            assert_eq!(outcome.code == 0, extra == 0, "{}", outcome.stderr);
            assert_eq!(outcome.stderr.contains(words), extra == 1);
        }
    }
}

#[tokio::test]
async fn a_request_may_reach_each_limit() {
    let stack = ours().await;
    let host = FileHost::start("data").await;
    let (did, _) = offer(&stack, &host, |_| {}).await;
    let send = async |route: &str, body: String| {
        let url = format!("{}/api/{route}", stack.server.url);
        Answer::to(Request::post(&url, "application/json", body.into_bytes()).unwrap()).await
    };
    for extra in [0, 1] {
        let names = json!({"didList": vec![&did; 1000 + extra]});
        let userdata = padded("{}", (16 << 10) + extra);
        let query = format!("documentId={did}&serviceId=0&consumerAddress={STRANGER}");
        let userdata = userdata
            .replace(' ', "%20")
            .replace('{', "%7B")
            .replace('}', "%7D");
        let initialize = format!(
            "{}/api/services/initialize?{query}&userdata={userdata}",
            stack.server.url
        );
        for (answer, status, words) in [
            (
                send("aquarius/assets/query", padded("{}", (2112 << 10) + extra)).await,
                413,
                "2162688",
            ),
            (
                send("aquarius/assets/names", names.to_string()).await,
                400,
                "1000",
            ),
            (get(&initialize).await, 400, "16 KiB"),
        ] {
            match extra {
                0 => assert_eq!(answer.status(), 200, "{}", answer.text()),
                _ => answer.refused(status, words),
            }
        }
    }
}

#[tokio::test]
async fn a_file_of_256_mib_gets_a_checksum() {
    let stack = ours().await;
    for extra in [0, 1] {
        let host = FileHost::start(vec![0; (256 << 20) + extra]).await;
        let file = json!({"type": "url", "url": host.url, "checksum": true});
        let answer = post(
            &format!("{}/api/services/fileinfo", stack.server.url),
            &file,
        )
        .await;
        // From `head -c 256M /dev/zero | sha256sum`.
        let expected = [
            "a6d72ac7690f53be6ae46ba88506bd97302a093f7108472bd9efc3cefda06484",
            "256 MiB",
        ];
        assert!(answer.text().contains(expected[extra]), "{}", answer.text());
    }
}

#[tokio::test]
async fn a_provider_may_wait_for_10_000_confirmations() {
    let cli = Cli::new(BINARY);
    cli.serve("serve --order-confirmations 10000").await;
    cli.run("serve --order-confirmations 10001")
        .await
        .fails(2, "10000");
}

#[tokio::test]
async fn headers_have_128_kib_and_the_2049th_connection_closes_the_idlest() {
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.current.map(|current| current.max(4096));
    setrlimit(Resource::Nofile, files).unwrap();
    let server = Cli::new(BINARY).serve("serve").await;
    let ask = async |header_bytes: usize| {
        let mut socket = TcpStream::connect(server.url.trim_start_matches("http://"))
            .await
            .unwrap();
        let request = format!(
            "GET /none HTTP/1.1\r\nx:{}\r\n\r\n",
            "x".repeat(header_bytes)
        );
        // The server may refuse before it has read all.
        let _ = socket.write_all(request.as_bytes()).await;
        let mut reply = vec![0; 4096];
        let length = socket.read(&mut reply).await.unwrap();
        (
            socket,
            String::from_utf8_lossy(&reply[9..length.min(12)]).into_owned(),
        )
    };
    let mut sockets = vec![ask(1).await.0];
    // One at a time, a busy machine takes longer than a connection may idle.
    let others = stream::iter(1..2048).map(|_| ask(1)).buffered(64);
    sockets.extend(others.map(|(socket, _)| socket).collect::<Vec<_>>().await);
    let closed = |sockets: &[TcpStream]| {
        let is_closed = |socket: &&TcpStream| matches!(socket.try_read(&mut [0]), Ok(0));
        sockets.iter().filter(is_closed).count()
    };
    assert_eq!(closed(&sockets), 0);
    let _last = ask(1).await;
    eventually("room", async || (closed(&sockets[..1]) == 1).then_some(())).await;
    assert_eq!(closed(&sockets), 1);

    // The limit is looked at only between reads, so it is not exact.
    assert_eq!(ask(127 << 10).await.1, "404");
    assert_eq!(ask(512 << 10).await.1, "431");
}

#[tokio::test]
async fn a_status_shows_the_newest_200_versions() {
    let stack = roomy().await;
    let (nft, token) = stack.create_nft(PUBLISHER).await;
    let text = document(nft, token, "Rain").to_string().into_bytes();
    let version = (nft, set_metadata("", 0, &text, hash(&text)));
    for (count, oldest) in [(200, 1), (1, 2)] {
        stack
            .anvil
            .send_in_one_block(PUBLISHER, vec![version.clone(); count])
            .await;
        let status = stack.status(&format!("did={}", did_of(nft))).await;
        assert_eq!(status["versions"].as_array().unwrap().len(), 200);
        assert_eq!(status["versions"][0]["version"], oldest);
    }
}

#[tokio::test]
async fn the_33rd_provider_is_asked_only_in_the_place_of_another() {
    struct Waiting(Arc<AtomicUsize>);
    impl Drop for Waiting {
        fn drop(&mut self) {
            self.0.fetch_add(1, Ordering::Relaxed);
        }
    }
    let stack = roomy().await;
    let [asked, left] = [(); 2].map(|()| Arc::new(AtomicUsize::new(0)));
    let mut decryptors = Vec::new();
    for nfts in stack.create_nfts(STRANGER, 33).await.chunks(32) {
        let mut writes = Vec::new();
        for (nft, _) in nfts {
            let [asked, left] = [&asked, &left].map(Arc::clone);
            let hang = async move || {
                let _waiting = Waiting(left);
                asked.fetch_add(1, Ordering::Relaxed);
                std::future::pending::<()>().await
            };
            let decryptor = Stub::start(Router::new().fallback(hang)).await;
            writes.push((*nft, set_metadata(&decryptor.url, 2, b"noise", B256::ZERO)));
            decryptors.push(decryptor);
        }
        stack.anvil.send_in_one_block(STRANGER, writes).await;
        let all_asked = async || (asked.load(Ordering::Relaxed) >= decryptors.len()).then_some(());
        eventually("the requests", all_asked).await;
        if decryptors.len() == 32 {
            assert_eq!(left.load(Ordering::Relaxed), 0);
        }
    }
    eventually("a turn's end", async || {
        (left.load(Ordering::Relaxed) > 0).then_some(())
    })
    .await;
    let queue = stack.server.cache("state/retryQueue").await.text();
    assert!(
        !queue.contains(&ddokit_fetch::Error::Timeout.to_string()),
        "{queue}"
    );
}

#[tokio::test]
async fn the_names_in_one_reply_have_4_mib() {
    let stack = ours().await;
    let (nft, token) = stack.create_nft(PUBLISHER).await;
    let mut json = document(nft, token, &"x".repeat(8192));
    // This version has no limit on a name.
    json["version"] = "4.1.0".into();
    crate::write_plain(&stack, nft, json.to_string().as_bytes()).await;
    stack.synced().await;
    let url = format!("{}/api/aquarius/assets/names", stack.server.url);
    let names = async |count| post(&url, &json!({"didList": vec![did_of(nft); count]})).await;
    assert_eq!(names(512).await.status(), 200);
    names(513).await.refused(400, "4 MiB");
}

#[tokio::test]
async fn a_server_waits_3_seconds_for_a_node_that_is_down() {
    let mut stack = ours().await;
    let proxy = crate::proxied(&mut stack, "").await;
    stack.synced().await;
    proxy.set(|_| ddokit_testkit::Fault::Html);
    let gives_up = async || (stack.server.health().await["status"] == "degraded").then_some(());
    eventually("the report", gives_up).await;
    assert!(stack.server.log().contains("for up to 3 s"));
}
