use std::process::Stdio;

use tempfile::TempDir;
use tokio::process::{Child, Command};

use crate::{Stub, eventually};

/// A MinIO server with one private bucket, [`Minio::BUCKET`].
pub struct Minio {
    /// Its URL.
    pub url: String,
    _process: Child,
    _directory: TempDir,
}

impl Minio {
    /// The bucket's name.
    pub const BUCKET: &str = "data";
    /// The access key's id.
    pub const KEY_ID: &str = "canary-id";
    /// Its secret.
    pub const SECRET: &str = "canary/secret+key";

    /// Starts the `minio` that is on `PATH`.
    pub async fn start() -> Self {
        let directory = TempDir::new().unwrap();
        let url = Stub::dead_url().await;
        let process = Command::new("minio")
            .args(["server", "--address", url.trim_start_matches("http://")])
            .arg(directory.path().join("drive"))
            .env("HOME", directory.path())
            .envs([
                ("MINIO_ROOT_USER", Self::KEY_ID),
                ("MINIO_ROOT_PASSWORD", Self::SECRET),
                ("MINIO_BROWSER", "off"),
                ("MINIO_UPDATE", "off"),
            ])
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .kill_on_drop(true)
            .spawn()
            .expect("minio is on PATH");
        let minio = Self {
            url,
            _process: process,
            _directory: directory,
        };
        eventually("MinIO", async || minio.send("", "").await.then_some(())).await;
        minio
    }

    /// Stores an object. Its key is given as it stands in a URL.
    pub async fn put(&self, key: &str, content: &str) {
        assert!(self.send(&format!("/{key}"), content).await);
    }

    /// curl signs it, so that the code under test has no part in that.
    async fn send(&self, path: &str, content: &str) -> bool {
        let curl = Command::new("curl")
            .args(["--silent", "--fail", "--noproxy", "*", "--request", "PUT"])
            .args(["--aws-sigv4", "aws:amz:us-east-1:s3", "--user"])
            .arg(format!("{}:{}", Self::KEY_ID, Self::SECRET))
            .args(["--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD"])
            .args(["--header", "content-type: text/csv", "--data-raw", content])
            .arg(format!("{}/{}{path}", self.url, Self::BUCKET))
            .status();
        curl.await.expect("curl is on PATH").success()
    }
}
