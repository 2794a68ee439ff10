//! The flags that say how a `did:oyd` version is made, and where its predecessor's secrets are.

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use ddokit_client::oyd::{
    Chain, Digest, Draft, Encoding, Entry, Generation, KeyFiles, KeyType, SecretKey,
};
use serde_json::Value;

use crate::{failure::bad_input, input};

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Ed25519,
    P256,
}

#[derive(Clone, Copy, ValueEnum)]
enum Spec {
    Current,
    #[value(name = "v0.3", alias = "0.3", alias = "v03")]
    V03,
}

#[derive(Args)]
pub(super) struct Keys {
    /// The directory of the key files
    #[arg(long, value_name = "DIRECTORY", default_value = ".")]
    pub(super) keys: PathBuf,
    /// The kind of key to generate or to derive from a password
    #[arg(
        long,
        short = 'k',
        value_enum,
        default_value = "ed25519",
        ignore_case = true
    )]
    key_type: Kind,
    /// A file with the document key [default: a new key]
    #[arg(long, value_name = "FILE", conflicts_with = "doc_pwd")]
    doc_key: Option<PathBuf>,
    /// A file with the revocation key [default: a new key]
    #[arg(long, value_name = "FILE", conflicts_with = "rev_pwd")]
    rev_key: Option<PathBuf>,
    /// Derive the document key from a password; for tests, since it is cheap to guess
    #[arg(long, value_name = "PASSWORD")]
    doc_pwd: Option<String>,
    /// The same for the revocation key
    #[arg(long, value_name = "PASSWORD")]
    rev_pwd: Option<String>,
}

#[derive(Args)]
pub(super) struct New {
    #[command(flatten)]
    pub(super) keys: Keys,
    /// The version's time, in Unix seconds [default: now]
    #[arg(long, short = 'z', alias = "ts", value_name = "SECONDS")]
    timestamp: Option<u64>,
    /// The generation of the method to write
    #[arg(long, value_enum, default_value = "current")]
    generation: Spec,
    /// The identifier's hash: sha2-256, sha2-512, sha3-224 to sha3-512, blake2b-16 to -23, -32 or
    /// -64
    #[arg(long, default_value = "sha2-256")]
    digest: Digest,
    /// base58btc, base16, base32 or base64
    #[arg(long, default_value = "base58btc")]
    encode: Encoding,
    /// Print what would be published, and write nothing
    #[arg(long)]
    pub(super) simulate: bool,
}

/// The secrets of the version that is replaced. By default they are in its key files.
#[derive(Args)]
pub(super) struct Old {
    /// A file with the latest version's document key, or a confirmed delegate's
    #[arg(long, value_name = "FILE", conflicts_with = "old_doc_pwd")]
    old_doc_key: Option<PathBuf>,
    /// A file with the latest version's revocation key
    #[arg(long, value_name = "FILE", conflicts_with = "old_rev_pwd")]
    old_rev_key: Option<PathBuf>,
    /// The password of the latest version's document key
    #[arg(long, value_name = "PASSWORD")]
    old_doc_pwd: Option<String>,
    /// The password of the latest version's revocation key
    #[arg(long, value_name = "PASSWORD")]
    old_rev_pwd: Option<String>,
}

impl Keys {
    fn kind(&self) -> KeyType {
        match self.key_type {
            Kind::Ed25519 => KeyType::Ed25519,
            Kind::P256 => KeyType::P256,
        }
    }

    fn given(
        &self,
        file: &Option<PathBuf>,
        password: &Option<String>,
    ) -> eyre::Result<Option<SecretKey>> {
        match (file, password) {
            (Some(file), _) => input::parsed(file).map(Some),
            (_, Some(password)) => SecretKey::from_password(self.kind(), password)
                .map(Some)
                .map_err(bad_input),
            _ => Ok(None),
        }
    }
}

impl New {
    pub(super) fn draft(&self, payload: Value, location: Option<&str>) -> eyre::Result<Draft> {
        let keys = &self.keys;
        let given_or_new = |file, password| {
            eyre::Ok(
                keys.given(file, password)?
                    .unwrap_or_else(|| SecretKey::generate(keys.kind())),
            )
        };
        let document = given_or_new(&keys.doc_key, &keys.doc_pwd);
        let revocation = given_or_new(&keys.rev_key, &keys.rev_pwd);
        let time = self
            .timestamp
            .unwrap_or_else(|| jiff::Timestamp::now().as_second().unsigned_abs());
        let mut draft = Draft::new(payload, document?, revocation?, time);
        draft.digest = self.digest;
        draft.encoding = self.encode;
        draft.location = location.map(|it| it.to_owned());
        draft.generation = if matches!(self.generation, Spec::V03) {
            Generation::V03
        } else {
            Generation::Current
        };
        if draft.has_fragile_numbers() {
            tracing::warn!(
                "OwnYourData's tools hash some fractions and large integers differently; a string \
                 is safe"
            );
        }
        Ok(draft)
    }
}

impl Old {
    pub(super) fn document_key(&self, chain: &Chain<'_>, keys: &Keys) -> eyre::Result<SecretKey> {
        if let Some(key) = keys.given(&self.old_doc_key, &self.old_doc_pwd)? {
            return Ok(key);
        }
        let file = files(chain, keys).document_key;
        if file.exists() {
            return input::parsed(&file);
        }
        keys.given(&keys.doc_key, &keys.doc_pwd)?
            .ok_or_else(|| missing(&file, "--old-doc-key"))
    }

    pub(super) fn revocation(&self, chain: &Chain<'_>, keys: &Keys) -> eyre::Result<Entry> {
        let files = files(chain, keys);
        let key = match keys.given(&self.old_rev_key, &self.old_rev_pwd)? {
            Some(key) => key,
            None if files.revocation.exists() => {
                let record = Entry::from_json(input::json(&files.revocation)?);
                return record.map_err(|error| input::file_error(&files.revocation, error));
            }
            None if files.revocation_key.exists() => input::parsed(&files.revocation_key)?,
            None => keys
                .given(&keys.rev_key, &keys.rev_pwd)?
                .ok_or_else(|| missing(&files.revocation, "--old-rev-key"))?,
        };
        Ok(chain.revocation(&key))
    }
}

fn files(chain: &Chain<'_>, keys: &Keys) -> KeyFiles {
    KeyFiles::of(&keys.keys, &chain.latest().id, chain.latest().generation)
}

fn missing(file: &Path, flag: &str) -> eyre::Report {
    input::file_error(
        file,
        format!(
            "the latest version's secret is not there; give its directory with --keys, or {flag}"
        ),
    )
}
