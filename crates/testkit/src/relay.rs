use std::{
    io,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream, UnixStream},
    sync::watch,
    task::{JoinHandle, JoinSet},
};

/// A Sync message alone, with which a pool checks a connection that comes back to it.
const PING: &[u8] = b"S\0\0\0\x04";

/// An address for PostgreSQL that can fail over.
pub struct Relay {
    /// What `--database` takes.
    pub url: String,
    failovers: watch::Sender<()>,
    pings_to_lose: Arc<AtomicUsize>,
    task: JoinHandle<()>,
}

impl Relay {
    /// Passes connections on to PostgreSQL's socket.
    pub async fn start(socket: PathBuf) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let failovers = watch::Sender::new(());
        let sender = failovers.clone();
        let pings_to_lose = Arc::new(AtomicUsize::new(0));
        let shared = pings_to_lose.clone();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((mut client, _)) = listener.accept().await {
                let mut server = UnixStream::connect(&socket).await.unwrap();
                let mut failover = sender.subscribe();
                let pings_to_lose = shared.clone();
                connections.spawn(async move {
                    tokio::select! {
                        end = pass_on(&mut client, &mut server, &pings_to_lose) => {
                            if end.is_err() {
                                return;
                            }
                        }
                        _ = failover.changed() => {}
                    }
                    drop(server);
                    std::future::pending().await
                });
            }
        });
        Self {
            url: format!("postgres://postgres@{address}/postgres"),
            failovers,
            pings_to_lose,
            task,
        }
    }

    /// Every open connection goes silent, and stays open. New ones work.
    pub fn fail_over(&self) {
        self.failovers.send_replace(());
    }

    /// This many connections go silent just after a statement, as they come back to their pool.
    pub fn lose_pings(&self, count: usize) {
        self.pings_to_lose.store(count, Ordering::SeqCst);
    }

    /// How many of those are still to come.
    pub fn pings_to_lose(&self) -> usize {
        self.pings_to_lose.load(Ordering::SeqCst)
    }
}

/// Copies both ways until a ping is lost. An error means that either side has closed.
async fn pass_on(
    client: &mut TcpStream,
    server: &mut UnixStream,
    pings_to_lose: &AtomicUsize,
) -> io::Result<()> {
    let (mut from_client, mut to_client) = client.split();
    let (mut from_server, mut to_server) = server.split();
    let is_lost = || {
        pings_to_lose
            .try_update(Ordering::SeqCst, Ordering::SeqCst, |left| {
                left.checked_sub(1)
            })
            .is_ok()
    };
    let requests = async {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let length = from_client.read(&mut buffer).await?;
            match &buffer[..length] {
                [] => return Err(io::ErrorKind::UnexpectedEof.into()),
                PING if is_lost() => return Ok(()),
                bytes => to_server.write_all(bytes).await?,
            }
        }
    };
    tokio::select! {
        end = requests => end,
        _ = tokio::io::copy(&mut from_server, &mut to_client) => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.task.abort();
    }
}
