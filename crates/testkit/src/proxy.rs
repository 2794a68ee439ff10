use std::{
    io,
    ops::RangeInclusive,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use alloy_primitives::U64;
use axum::{
    Json, Router,
    body::{Body, Bytes},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use crate::{Stub, post};

/// What the proxy does with a request.
#[derive(Clone)]
pub enum Fault {
    /// Passes it on.
    None,
    /// Passes this request on in its place.
    Replace(Value),
    /// Answers with an HTTP status, and a JSON-RPC code and message.
    Error(u16, i64, String),
    /// Answers with this result.
    Result(Value),
    /// Answers with a gateway's error page.
    Html,
    /// Answers with an HTTP status and plain text.
    Text(u16, String),
    /// Waits, and then does as the other fault does.
    Delay(Duration, Box<Fault>),
    /// Breaks the connection.
    Drop,
    /// Passes it on, and then answers as the other fault does.
    After(Box<Fault>),
    /// Passes it on, and refuses as Infura does if the result has more logs than this.
    MaxLogs(usize),
    /// Passes it on, and edits the result.
    Edit(Arc<dyn Fn(&mut Value) + Send + Sync>),
}

impl Fault {
    /// A JSON-RPC error under HTTP 200.
    pub fn error(code: i64, message: &str) -> Self {
        Self::Error(200, code, message.to_owned())
    }

    /// This fault, delayed by some milliseconds.
    pub fn after_ms(self, milliseconds: u64) -> Self {
        Self::Delay(Duration::from_millis(milliseconds), Box::new(self))
    }

    /// Passes a request on with other parameters.
    pub fn with_params(request: &Value, params: Value) -> Self {
        Self::Replace(json!({
            "jsonrpc": "2.0",
            "id": request["id"],
            "method": request["method"],
            "params": params,
        }))
    }

    /// This fault for a request for logs, and none for any other.
    pub fn on_logs(self, request: &Value) -> Self {
        if request["method"] == "eth_getLogs" {
            self
        } else {
            Self::None
        }
    }

    /// Refuses a request for the logs of more than `blocks` blocks, with this message.
    pub fn cap(request: &Value, blocks: u64, message: &str) -> Self {
        let too_wide =
            span(request).is_some_and(|span| span.end().saturating_sub(*span.start()) >= blocks);
        if too_wide {
            Self::Error(400, -32600, message.to_owned())
        } else {
            Self::None
        }
    }
}

type Rule = Box<dyn FnMut(&Value) -> Fault + Send>;

/// A JSON-RPC proxy that records requests and injects faults.
pub struct Proxy {
    /// Its URL.
    pub url: String,
    state: Arc<Mutex<(Rule, Vec<Value>)>>,
    load: Arc<Load>,
    _server: Stub,
}

/// How many requests are in flight, and the most that have been.
#[derive(Default)]
struct Load {
    now: AtomicUsize,
    peak: AtomicUsize,
}

/// Counts a request until it is answered or its client has gone.
struct InFlight(Arc<Load>);

impl InFlight {
    fn new(load: &Arc<Load>) -> Self {
        load.peak.fetch_max(
            load.now.fetch_add(1, Ordering::SeqCst) + 1,
            Ordering::SeqCst,
        );
        Self(load.clone())
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.now.fetch_sub(1, Ordering::SeqCst);
    }
}

/// The blocks that an `eth_getLogs` request asks for.
pub fn span(request: &Value) -> Option<RangeInclusive<u64>> {
    let block = |key: &str| {
        Some(
            serde_json::from_value::<U64>(request["params"][0][key].clone())
                .ok()?
                .to(),
        )
    };
    (request["method"] == "eth_getLogs").then(|| Some(block("fromBlock")?..=block("toBlock")?))?
}

impl Proxy {
    /// Starts a proxy for the node at `upstream`, which treats each request as `rule` says.
    pub async fn start(upstream: &str, rule: impl FnMut(&Value) -> Fault + Send + 'static) -> Self {
        let state = Arc::new(Mutex::new((Box::new(rule) as Rule, Vec::new())));
        let upstream = upstream.to_owned();
        let shared = state.clone();
        let load = Arc::new(Load::default());
        let counted = load.clone();
        let server = Stub::start(Router::new().fallback(
            async move |Json(request): Json<Value>| {
                let _in_flight = InFlight::new(&counted);
                let fault = {
                    let (rule, seen) = &mut *shared.lock().unwrap();
                    seen.push(request.clone());
                    rule(&request)
                };
                answer(&upstream, &request, fault).await
            },
        ))
        .await;
        Self {
            url: server.url.clone(),
            state,
            load,
            _server: server,
        }
    }

    /// One that refuses log ranges above 10 blocks, in Alchemy's words.
    pub async fn capped(upstream: &str) -> Self {
        Self::start(upstream, |request| {
            Fault::cap(request, 10, "up to a 10 block range")
        })
        .await
    }

    /// Changes the rule.
    pub fn set(&self, rule: impl FnMut(&Value) -> Fault + Send + 'static) {
        self.state.lock().unwrap().0 = Box::new(rule);
    }

    /// The most requests that were in flight at once since this was last called.
    pub fn take_peak(&self) -> usize {
        self.load.peak.swap(0, Ordering::SeqCst)
    }

    /// The requests since this was last called.
    pub fn take(&self) -> Vec<Value> {
        std::mem::take(&mut self.state.lock().unwrap().1)
    }
}

async fn answer(upstream: &str, request: &Value, mut fault: Fault) -> Response {
    loop {
        fault = match fault {
            Fault::After(next) => {
                post(upstream, request).await;
                *next
            }
            Fault::MaxLogs(max) => {
                let result = post(upstream, request).await.json()["result"].take();
                if result.as_array().is_some_and(|logs| logs.len() > max) {
                    Fault::error(-32005, &format!("query returned more than {max} results"))
                } else {
                    Fault::Result(result)
                }
            }
            Fault::Delay(pause, next) => {
                tokio::time::sleep(pause).await;
                *next
            }
            _ => break,
        }
    }
    let result = |result: Value| {
        Json(json!({"jsonrpc": "2.0", "id": request["id"], "result": result})).into_response()
    };
    match fault {
        Fault::None | Fault::After(_) | Fault::Delay(..) | Fault::MaxLogs(_) => {
            post(upstream, request).await.0.body.into_response()
        }
        Fault::Text(status, text) => (StatusCode::from_u16(status).unwrap(), text).into_response(),
        Fault::Replace(other) => post(upstream, &other).await.0.body.into_response(),
        Fault::Error(status, code, message) => {
            let error = json!({
                "jsonrpc": "2.0",
                "id": request["id"],
                "error": {"code": code, "message": message},
            });
            (StatusCode::from_u16(status).unwrap(), Json(error)).into_response()
        }
        Fault::Result(value) => result(value),
        Fault::Html => (
            StatusCode::BAD_GATEWAY,
            "<html><body>Bad gateway</body></html>",
        )
            .into_response(),
        Fault::Drop => Body::from_stream(futures_util::stream::iter([Err::<Bytes, _>(
            io::Error::other("dropped"),
        )]))
        .into_response(),
        Fault::Edit(edit) => {
            let mut value = post(upstream, request).await.json()["result"].take();
            edit(&mut value);
            result(value)
        }
    }
}
