use std::sync::LazyLock;

use axum::Router;
use ddokit_fetch::{Fetcher, Hosts, Reply, Request};
use serde_json::Value;
use tokio::{net::TcpListener, task::JoinHandle};

thread_local! {
    // A connection belongs to the runtime that opened it, and each test has its own.
    static FETCHER: LazyLock<Fetcher> = LazyLock::new(|| Fetcher::new(Hosts::Any));
}

/// An HTTP reply.
pub struct Answer(pub Reply);

impl Answer {
    /// Sends any request.
    pub async fn to(request: Request) -> Self {
        let fetcher = FETCHER.with(|fetcher| Fetcher::clone(fetcher));
        let request = request
            .max_bytes(1 << 30)
            .timeout(std::time::Duration::from_secs(300));
        Self(match fetcher.send(request.clone()).await {
            // Hardhat closes an idle connection, now and then just as it is used again.
            Err(ddokit_fetch::Error::Broken) => fetcher.send(request).await.unwrap(),
            reply => reply.unwrap(),
        })
    }

    /// Its status.
    pub fn status(&self) -> u16 {
        self.0.status
    }

    /// Its body.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.0.body).into_owned()
    }

    /// Its body, which must be JSON.
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.0.body).unwrap_or_else(|_| panic!("not JSON: {}", self.text()))
    }

    /// Checks that it has this status and these words.
    #[track_caller]
    pub fn refused(&self, status: u16, words: &str) {
        assert!(
            self.status() == status && self.text().contains(words),
            "expected {status} {words:?}, got {} {}",
            self.status(),
            self.text()
        );
    }
}

/// GETs a URL.
pub async fn get(url: &str) -> Answer {
    Answer::to(Request::get(url).unwrap()).await
}

/// POSTs JSON.
pub async fn post(url: &str, body: &Value) -> Answer {
    Answer::to(Request::post(url, "application/json", body.to_string().into_bytes()).unwrap()).await
}

/// A server that answers as a test tells it to.
pub struct Stub {
    /// Its URL, without a trailing slash.
    pub url: String,
    task: JoinHandle<()>,
}

impl Stub {
    /// Serves these routes.
    pub async fn start(router: Router) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let listener =
            axum::serve::ListenerExt::tap_io(listener, |socket| drop(socket.set_nodelay(true)));
        Self {
            url,
            task: tokio::spawn(async { axum::serve(listener, router).await.unwrap() }),
        }
    }

    /// A URL on loopback where nothing listens any more.
    pub async fn dead_url() -> String {
        format!(
            "http://{}",
            TcpListener::bind("127.0.0.1:0")
                .await
                .unwrap()
                .local_addr()
                .unwrap()
        )
    }
}

impl Drop for Stub {
    fn drop(&mut self) {
        self.task.abort();
    }
}
