use std::path::PathBuf;

use tokio::{
    net::{TcpListener, UnixStream},
    sync::watch,
    task::{JoinHandle, JoinSet},
};

/// An address for PostgreSQL that can fail over.
pub struct Relay {
    /// What `--database` takes.
    pub url: String,
    failovers: watch::Sender<()>,
    task: JoinHandle<()>,
}

impl Relay {
    /// Passes connections on to PostgreSQL's socket.
    pub async fn start(socket: PathBuf) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let failovers = watch::Sender::new(());
        let sender = failovers.clone();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((mut client, _)) = listener.accept().await {
                let mut server = UnixStream::connect(&socket).await.unwrap();
                let mut failover = sender.subscribe();
                connections.spawn(async move {
                    tokio::select! {
                        _ = tokio::io::copy_bidirectional(&mut client, &mut server) => return,
                        _ = failover.changed() => drop(server),
                    }
                    std::future::pending().await
                });
            }
        });
        Self {
            url: format!("postgres://postgres@{address}/postgres"),
            failovers,
            task,
        }
    }

    /// Every open connection goes silent, and stays open. New ones work.
    pub fn fail_over(&self) {
        self.failovers.send_replace(());
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.task.abort();
    }
}
