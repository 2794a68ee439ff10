//! The hash by which a draft is recognised when it is published again.
//!
//! The fingerprint goes on chain, and with a plain hash anyone could test guesses of a draft's file
//! locations. So the hash is keyed with the account's own key. If only an external signer has that
//! key, a secret that is derived from a signature is used.

use std::{fs, io, path::Path};

use alloy_primitives::{B256, keccak256};
use ddokit_chain::{AnySigner, Wallet};
use ddokit_ddo::Draft;

use super::{Publisher, journal};
use crate::{
    Error,
    disk::{self, WholeFile},
};

/// A hardware wallet shows this text. Any change to it would make every draft a new asset.
const MESSAGE: &str = "ddokit: derive the secret that recognises the drafts of this account. Sign \
                       this only in your own publishing program. Version 1";
/// The first line of the secret's file. The second is the secret, in hex.
const HEADER: &str = "ddokit fingerprint secret 1\n";

impl Publisher {
    pub(super) async fn fingerprint(&self, draft: &Draft) -> Result<B256, Error> {
        Ok(self
            .fingerprint_key()
            .await?
            .fingerprint(&draft.canonical_bytes()))
    }

    pub(super) async fn fingerprint_key(&self) -> Result<&Wallet, Error> {
        self.fingerprint_key
            .get_or_try_init(|| self.load_fingerprint_key())
            .await
    }

    async fn load_fingerprint_key(&self) -> Result<Wallet, Error> {
        let signer = self.sender.signer();
        if let Some(wallet) = signer.wallet() {
            return Ok(wallet.clone());
        }
        let directory = journal::require_directory(self.journal_dir.clone())?;
        let path = directory.join(format!("{:x}.secret", signer.address()));
        if !path.exists() {
            let secret = derive(&signer).await?;
            // A hardware wallet gives the same signature every time, and a KMS does not.
            let is_repeatable = derive(&signer).await? == secret;
            match save(&path, secret) {
                Err(_) if is_repeatable => return Ok(secret.to_string().parse()?),
                Err(error) => return Err(unusable(&path, error)),
                Ok(()) if is_repeatable => {}
                Ok(()) => tracing::warn!(
                    "this signer signs differently each time, so keep {}: without it, a draft \
                     that is published again becomes a second asset",
                    path.display()
                ),
            }
        }
        let text = fs::read_to_string(&path).map_err(|error| unusable(&path, error))?;
        let secret = text.strip_prefix(HEADER).and_then(|hex| hex.parse().ok());
        secret.ok_or_else(|| unusable(&path, "it is damaged, or a newer ddokit wrote it"))
    }
}

async fn derive(signer: &AnySigner) -> Result<B256, Error> {
    Ok(keccak256(signer.sign_message(MESSAGE.as_bytes()).await?))
}

fn save(path: &Path, secret: B256) -> io::Result<()> {
    fs::create_dir_all(disk::directory(path))?;
    match WholeFile::begin(path, &format!("{HEADER}{secret}\n"))?.create() {
        // Another process saved its secret first, so that one is used.
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        outcome => outcome,
    }
}

fn unusable(path: &Path, reason: impl std::fmt::Display) -> Error {
    Error::Journal(format!(
        "cannot use {}, the secret that recognises this signer's drafts: {reason}",
        path.display()
    ))
}
