//! The flags that say how a `did:oyd` version is made, and where its predecessor's secrets are.

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use ddokit_client::oyd::{
    Chain, Digest, Draft, Encoding, Entry, Generation, KeyFiles, KeyType, Role, SecretKey,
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
    /// The kind of key to generate or to derive from a password [default: in a new version the
    /// latest one's, and otherwise ed25519]
    #[arg(long, short = 'k', value_enum, ignore_case = true)]
    key_type: Option<Kind>,
    /// A file with the document key [default: a new key, if one is needed]
    #[arg(long, value_name = "FILE", conflicts_with = "doc_pwd")]
    doc_key: Option<PathBuf>,
    /// A file with the revocation key [default: a new key, if one is needed]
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
    /// The generation of the method to write [default: the latest version's, or current]
    #[arg(long, value_enum)]
    generation: Option<Spec>,
    /// The identifier's hash: sha2-256, sha2-512, sha3-224 to sha3-512, blake2b-16 to -23, -32 or
    /// -64 [default: the latest version's, or sha2-256]
    #[arg(long)]
    digest: Option<Digest>,
    /// base58btc, base16, base32 or base64 [default: the latest version's, or base58btc]
    #[arg(long)]
    encode: Option<Encoding>,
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
    /// A file with the latest version's revocation key, or a confirmed delegate's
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
    fn kind(&self) -> Option<KeyType> {
        self.key_type.map(|kind| match kind {
            Kind::Ed25519 => KeyType::Ed25519,
            Kind::P256 => KeyType::P256,
        })
    }

    fn source(&self, role: Role) -> Source<'_> {
        match role {
            Role::Document => Source::of(&self.doc_key, &self.doc_pwd),
            Role::Revocation => Source::of(&self.rev_key, &self.rev_pwd),
        }
    }

    /// Whether the flags give the key for this role.
    pub(super) fn has(&self, role: Role) -> bool {
        !matches!(self.source(role), Source::Absent)
    }

    /// The key that the flags give for this role, or else a new one.
    pub(super) fn key(&self, role: Role, usual_kind: KeyType) -> eyre::Result<SecretKey> {
        // Most likely a shell variable that is not set.
        if matches!(self.source(role), Source::Password("")) {
            return Err(bad_input(
                "the password is empty, so anyone could derive the key; leave its flag out to get \
                 a random one",
            ));
        }
        let kind = self.kind().unwrap_or(usual_kind);
        let given = self.source(role).key(kind)?;
        Ok(given.unwrap_or_else(|| SecretKey::generate(kind)))
    }
}

/// Where a key is to come from.
enum Source<'a> {
    File(&'a Path),
    Password(&'a str),
    Absent,
}

impl<'a> Source<'a> {
    fn of(file: &'a Option<PathBuf>, password: &'a Option<String>) -> Self {
        match (file, password) {
            (Some(file), _) => Self::File(file),
            (_, Some(password)) => Self::Password(password),
            _ => Self::Absent,
        }
    }

    fn key(&self, kind: KeyType) -> eyre::Result<Option<SecretKey>> {
        match self {
            Self::File(file) => input::parsed(file).map(Some),
            Self::Password(password) => SecretKey::from_oydid_password(kind, password)
                .map(Some)
                .map_err(bad_input),
            Self::Absent => Ok(None),
        }
    }

    /// A password gives a key of either kind, and the first release derived another P-256 key from
    /// it. This takes the one that fits.
    fn fitting_key(&self, fits: impl Fn(&SecretKey) -> bool) -> eyre::Result<Option<SecretKey>> {
        let usual = self.key(KeyType::Ed25519)?;
        let Self::Password(password) = self else {
            return Ok(usual);
        };
        let others = [SecretKey::from_oydid_password, SecretKey::from_password]
            .map(|derive| derive(KeyType::P256, password).ok());
        let mut all = [usual.clone()].into_iter().chain(others).flatten();
        Ok(all.find(fits).or(usual))
    }
}

impl New {
    /// The first version of a DID.
    pub(super) fn first(&self, payload: Value, location: Option<&str>) -> eyre::Result<Draft> {
        let key = || SecretKey::generate(KeyType::default());
        let mut draft = Draft::new(payload, key(), key(), time(self.timestamp));
        draft.location = location.map(str::to_owned);
        self.applied_to(draft)
    }

    /// The version after a chain's latest, whose format it keeps unless a flag says otherwise.
    pub(super) fn next(&self, chain: &Chain<'_>, payload: Value) -> eyre::Result<Draft> {
        self.applied_to(Draft::next(chain, payload, time(self.timestamp)))
    }

    fn applied_to(&self, mut draft: Draft) -> eyre::Result<Draft> {
        let keys = &self.keys;
        draft.document_key = keys.key(Role::Document, draft.document_key.kind())?;
        draft.revocation_key = keys.key(Role::Revocation, draft.revocation_key.kind())?;
        if matches!(self.generation, Some(Spec::V03)) {
            draft.digest = Digest::default();
            draft.encoding = Encoding::default();
        }
        draft.digest = self.digest.unwrap_or(draft.digest);
        draft.encoding = self.encode.unwrap_or(draft.encoding);
        draft.generation = match self.generation {
            Some(Spec::V03) => Generation::V03,
            None if draft.fits_v03() => draft.generation,
            None if draft.generation == Generation::V03 => {
                tracing::info!(
                    "v0.3 has no such format, so the DID changes to the current generation"
                );
                Generation::Current
            }
            _ => Generation::Current,
        };
        if draft.has_fragile_numbers() {
            tracing::warn!(
                "OwnYourData's tools hash a number in this payload differently, so they can neither \
                 store nor update this version; a string is safe"
            );
        }
        Ok(draft)
    }
}

/// An entry's time, in Unix seconds.
pub(super) fn time(given: Option<u64>) -> u64 {
    given.unwrap_or_else(|| jiff::Timestamp::now().as_second().unsigned_abs())
}

impl Old {
    pub(super) fn document_key(&self, chain: &Chain<'_>, keys: &Keys) -> eyre::Result<SecretKey> {
        let file = files(chain, keys).document_key;
        let source = match Source::of(&self.old_doc_key, &self.old_doc_pwd) {
            Source::Absent if file.exists() => Source::File(&file),
            Source::Absent => keys.source(Role::Document),
            given => given,
        };
        let key = source.fitting_key(|key| chain.may_update(key))?;
        key.ok_or_else(|| missing(&file, "--old-doc-key"))
    }

    /// With `is_final` no version follows, so `--rev-key` can only mean the latest version's.
    pub(super) fn revocation(
        &self,
        chain: &Chain<'_>,
        keys: &Keys,
        is_final: bool,
    ) -> eyre::Result<Entry> {
        let files = files(chain, keys);
        let source = match Source::of(&self.old_rev_key, &self.old_rev_pwd) {
            Source::Absent if is_final && keys.has(Role::Revocation) => {
                keys.source(Role::Revocation)
            }
            Source::Absent if files.revocation.exists() => {
                let record = Entry::from_json(input::json(&files.revocation)?);
                return record.map_err(|error| input::file_error(&files.revocation, error));
            }
            Source::Absent if files.revocation_key.exists() => Source::File(&files.revocation_key),
            Source::Absent => keys.source(Role::Revocation),
            given => given,
        };
        let key = source.fitting_key(|key| chain.revoke(&chain.revocation(key)).is_ok())?;
        let key = key.ok_or_else(|| missing(&files.revocation, "--old-rev-key"))?;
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
