//! Accepting connections, with the limits that `axum::serve` does not offer.

mod clients;
mod metered;
mod socket;

use std::{pin::pin, sync::Arc, time::Duration};

use axum::{Router, body::Body, http::Request, response::Response};
use hyper::{
    body::Incoming,
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::GracefulShutdown,
    service::TowerToHyperService,
};
use tokio::{net::TcpListener, time::timeout};

pub(crate) use self::clients::Client;
use self::{clients::Clients, metered::Metered, socket::Socket};

const MAX_CONNECTIONS: usize = 2048;
/// Files for the database, the search index, nodes and providers.
const RESERVED_FILES: u64 = 256;
const HEADER_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_HEADER_BYTES: usize = 128 << 10;
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);

/// Marks a reply whose pieces come from a file's host as the client takes them. It is paid for, so
/// it is not cut off to make room for others.
#[derive(Clone, Copy)]
pub(crate) struct Relayed;

pub(crate) async fn serve(
    listener: TcpListener,
    router: Router,
    shutdown: impl Future<Output = ()>,
) {
    let graceful = GracefulShutdown::new();
    let clients = Arc::new(Clients::default());
    let max_connections = max_connections(open_file_limit());
    if max_connections < MAX_CONNECTIONS {
        tracing::warn!("the limit on open files allows only {max_connections} connections at once");
    }
    let mut shutdown = pin!(shutdown);
    loop {
        let accepting = async {
            let accepted = listener.accept().await;
            clients.make_room_for_a_connection(max_connections).await;
            accepted
        };
        let accepted = tokio::select! {
            () = &mut shutdown => break,
            next = accepting => next,
        };
        let Ok((stream, peer)) =
            accepted.inspect_err(|error| tracing::warn!("cannot accept a connection: {error}"))
        else {
            // Most likely there are no file descriptors left.
            clients.close_the_idlest();
            tokio::time::sleep(Duration::from_millis(10)).await;
            continue;
        };
        // It only saves latency, so its failure is no reason to refuse.
        let _ = stream.set_nodelay(true);
        let client = clients.add(peer.ip());
        let routes = TowerToHyperService::new(router.clone());
        let socket = TokioIo::new(Socket::new(stream, client.clone()));
        let caller = client.clone();
        let service = service_fn(move |request| answer(routes.clone(), caller.clone(), request));
        let mut builder = http1::Builder::new();
        builder
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_TIMEOUT)
            .max_buf_size(MAX_HEADER_BYTES);
        let connection = graceful.watch(builder.serve_connection(socket, service));
        tokio::spawn(async move { client.run(connection).await });
    }
    drop(listener);
    if timeout(DRAIN_TIMEOUT, graceful.shutdown()).await.is_err() {
        tracing::warn!("some requests were cut off by the shutdown");
    }
}

async fn answer(
    routes: TowerToHyperService<Router>,
    client: Arc<Client>,
    request: Request<Incoming>,
) -> Result<Response<Metered>, !> {
    let exchange = client.begin_exchange().await;
    let mut request = request.map(|body| Metered::new(Body::new(body), Some(client.clone()), None));
    request.extensions_mut().insert(client.clone());
    let response = routes.call(request).await?;
    let payer = response
        .extensions()
        .get::<Relayed>()
        .is_none()
        .then_some(client);
    Ok(response.map(|body| Metered::new(body, payer, Some(exchange))))
}

/// A download takes two files, and any connection may become one.
fn max_connections(open_files: Option<u64>) -> usize {
    let fitting = open_files.map_or(u64::MAX, |limit| {
        limit.saturating_sub(RESERVED_FILES).max(limit / 2) / 2
    });
    fitting.clamp(1, MAX_CONNECTIONS as u64) as usize
}

fn open_file_limit() -> Option<u64> {
    #[cfg(unix)]
    return rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    #[cfg(not(unix))]
    None
}

#[cfg(test)]
mod tests {
    #[test]
    fn all_2048_connections_take_4352_files() {
        assert_eq!(
            [4351, 4352, 9999].map(Some).map(super::max_connections),
            [2047, 2048, 2048]
        );
    }
}
