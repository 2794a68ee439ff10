//! Tests of the fetcher, against servers on loopback only.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use axum::{Router, extract::Path, http::HeaderMap, response::Redirect, routing::any};
use ddokit_fetch::{Error, Fetcher, Hosts, Request, printable};
use ddokit_testkit::{Stub, ends_after};

async fn site(elsewhere: String) -> Stub {
    let secret = async |headers: HeaderMap| {
        format!(
            "{:?}",
            headers.get("x-secret").map(|value| value.to_str().unwrap())
        )
    };
    let router = Router::new()
        .route("/secret", any(secret))
        .route("/here", any(async || Redirect::temporary("/secret")))
        .route(
            "/away",
            any(async move || Redirect::temporary(&format!("{elsewhere}/secret"))),
        )
        .route(
            "/file",
            any(async || Redirect::temporary("file:///nothing")),
        )
        .route("/loop", any(async || Redirect::temporary("/loop")))
        .route("/hops/0", any(async || "there"))
        .route(
            "/hops/{count}",
            any(async |Path(count): Path<u8>| Redirect::temporary(&format!("/hops/{}", count - 1))),
        )
        .route("/slow", any(std::future::pending::<()>))
        .route(
            "/bytes/{count}",
            any(async |Path(count): Path<usize>| vec![0u8; count]),
        );
    Stub::start(router).await
}

async fn fetch(request: Request) -> Result<String, Error> {
    Fetcher::new(Hosts::Any)
        .send(request)
        .await
        .map(|reply| String::from_utf8(reply.body).unwrap())
}

#[tokio::test]
async fn headers_and_bodies_stay_with_their_host() {
    let other = site(String::new()).await;
    let site = site(other.url.clone()).await;
    let with_header = |path| {
        Request::get(&format!("{}/{path}", site.url))
            .unwrap()
            .header("x-secret", "s")
            .unwrap()
    };
    assert_eq!(fetch(with_header("here")).await.unwrap(), "Some(\"s\")");
    assert_eq!(fetch(with_header("away")).await.unwrap(), "None");
    let with_body =
        Request::post(&format!("{}/away", site.url), "text/plain", b"s".to_vec()).unwrap();
    assert!(matches!(fetch(with_body).await, Err(Error::Redirect(_))));
}

#[tokio::test]
async fn each_limit_has_its_own_error() {
    let site = site(String::new()).await;
    let get = |path| Request::get(&format!("{}/{path}", site.url)).unwrap();
    assert_eq!(
        fetch(get("bytes/100").max_bytes(100)).await.unwrap().len(),
        100
    );
    assert_eq!(
        fetch(get("bytes/101").max_bytes(100)).await,
        Err(Error::TooLarge(100))
    );
    assert_eq!(
        fetch(get("slow").timeout(Duration::from_millis(50))).await,
        Err(Error::Timeout)
    );
    assert_eq!(
        fetch(get("loop")).await,
        Err(Error::Redirect("it redirects more than 5 times"))
    );
    assert_eq!(fetch(get("file")).await, Err(Error::Url));
    assert_eq!(
        fetch(Request::get(&Stub::dead_url().await).unwrap()).await,
        Err(Error::Unreachable("the connection was refused"))
    );
    assert!(matches!(
        get("secret").header("x", "a\r\nb: c"),
        Err(Error::Header)
    ));
}

#[tokio::test]
async fn a_request_gets_4_mib_and_5_redirects_or_as_a_browser_20() {
    let site = site(String::new()).await;
    let get = |path: &str, count| Request::get(&format!("{}/{path}/{count}", site.url)).unwrap();
    for extra in [0, 1] {
        for request in [
            get("bytes", (4 << 20) + extra),
            get("hops", 5 + extra),
            get("hops", 20 + extra).like_a_browser(),
        ] {
            assert_eq!(fetch(request).await.is_ok(), extra == 0);
        }
    }
}

#[tokio::test]
async fn a_host_has_5_seconds_to_connect_and_15_to_answer() {
    let silent = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    for (scheme, seconds) in [("https", 5..6), ("http", 15..16)] {
        let request = Request::get(&format!("{scheme}://{}", silent.local_addr().unwrap()));
        ends_after(seconds, fetch(request.unwrap()))
            .await
            .unwrap_err();
    }
}

#[tokio::test]
async fn a_public_fetcher_refuses_loopback_however_it_is_spelled() {
    let site = site(String::new()).await;
    for host in [
        "127.0.0.1",
        "localhost",
        "2130706433",
        "0x7f.1",
        "[::ffff:127.0.0.1]",
    ] {
        let request =
            Request::get(&format!("{}/secret", site.url.replace("127.0.0.1", host))).unwrap();
        assert_eq!(
            Fetcher::new(Hosts::Public).send(request).await.err(),
            Some(Error::PrivateHost),
            "{host}"
        );
    }
}

#[test]
fn a_strangers_text_cannot_drive_a_terminal() {
    assert_eq!(printable("a\x1b[2J\nb\u{202e}c"), "a [2J b c");
    assert_eq!(printable(&"é".repeat(400)).chars().count(), 301);
}
