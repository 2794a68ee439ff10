//! `ockam`.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand, ValueEnum};
use ddokit_client::{
    ErrorKind, Failure, Version,
    ockam::{self as client, Id, KeyType, Record, SecretKey},
};
use serde_json::{Map, Value, json};

use crate::{context::Context, failure::bad_input, input, local::Location};

const NOT_THE_W3C_FORM: &str =
    "start from what `ddokit ockam read` prints, and not from the W3C form";

#[derive(Args)]
pub(crate) struct Ockam {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Register a key's DID, after writing the key if it is new
    #[command(after_help = example!("ockam create --zone us --zone east"))]
    Create {
        /// More members for the document, such as `service`; - for standard input
        file: Option<PathBuf>,
        /// A zone, of lower-case letters and digits; may be repeated
        #[arg(long, value_delimiter = ':')]
        zone: Vec<String>,
        /// The kind of key to generate
        #[arg(
            long,
            short = 'k',
            value_enum,
            default_value = "ed25519",
            ignore_case = true,
            conflicts_with = "key"
        )]
        key_type: Kind,
        #[command(flatten)]
        keys: Keys,
        #[command(flatten)]
        at: Location,
    },
    /// Print the current document as it was signed
    #[command(after_help = example!("ockam read $DID"))]
    Read(Target),
    /// Replace the document, or its key
    #[command(after_help = example!("ockam update $DID services.json --merge --rotate"))]
    Update {
        #[command(flatten)]
        target: Target,
        /// The whole new document; - for standard input
        #[arg(required_unless_present = "rotate")]
        file: Option<PathBuf>,
        /// Change only the members that the file has; null removes one
        #[arg(long, requires = "file")]
        merge: bool,
        /// Put a new key in the place of the one that signs, for each of its purposes [default
        /// kind: that key's]
        #[arg(long, value_enum, value_name = "KIND", num_args = 0..=1, require_equals = true)]
        rotate: Option<Option<Kind>>,
        #[command(flatten)]
        keys: Keys,
    },
    /// Deactivate a DID for good
    #[command(after_help = example!("ockam revoke $DID"))]
    Revoke {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        keys: Keys,
    },
    /// Print every claim, verified
    #[command(alias = "logs", after_help = example!("ockam log $DID"))]
    Log(Target),
}

#[derive(Args)]
struct Target {
    /// The DID
    did: Id,
    #[command(flatten)]
    at: Location,
}

#[derive(Args)]
struct Keys {
    /// A PEM file with the private key [default: a new one, or the one in --keys that controls the
    /// DID]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// The directory of the key files
    #[arg(long, value_name = "DIRECTORY", default_value = ".")]
    keys: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Ed25519,
    Secp256k1,
    Rsa,
}

impl Kind {
    fn generate(self) -> SecretKey {
        SecretKey::generate(match self {
            Self::Ed25519 => KeyType::Ed25519,
            Self::Secp256k1 => KeyType::Secp256k1,
            Self::Rsa => KeyType::Rsa,
        })
    }
}

impl Keys {
    fn controlling(&self, record: &Record) -> eyre::Result<SecretKey> {
        if record.is_revoked() {
            return Err(Failure::from(ddokit_ockam::Error::Revoked).into());
        }
        let named = record.key_names().map(|name| self.file(&name));
        let mut files = self.key.iter().cloned().chain(named);
        let file = files
            .find(|file| self.key.is_some() || file.exists())
            .ok_or_else(|| {
                bad_input(format!(
                    "{} has no key that controls the DID; give --key or --keys",
                    self.keys.display()
                ))
            })?;
        input::parsed(&file)
    }

    fn file(&self, name: &str) -> PathBuf {
        self.keys.join(format!("{name}.pem"))
    }

    /// A copy of the document from before a rotation would undo it.
    fn check_retired(&self, record: &Record, document: &Value) -> eyre::Result<()> {
        let names = record.next_key_names(document);
        let Some((retired, _)) = names.iter().find(|(_, is_retired)| *is_retired) else {
            return Ok(());
        };
        let problem = format!("the document lets the retired key {retired} control the DID again");
        let is_lost =
            |(name, is_retired): &(String, bool)| *is_retired && !self.file(name).exists();
        if names.iter().all(is_lost) {
            return Err(bad_input(format!(
                "{problem}, and {} lacks that key; start from `ddokit ockam read`",
                self.keys.display()
            )));
        }
        tracing::warn!("{problem}");
        Ok(())
    }
}

/// The file of an update.
fn read_members(file: &Path) -> eyre::Result<Map<String, Value>> {
    let kind = Kind::from_str(&file.to_string_lossy(), true);
    if kind.is_ok() && !file.exists() {
        let flag = format!("--rotate={}", file.display());
        return Err(bad_input(format!(
            "to choose the new key's kind, write {flag}"
        )));
    }
    input::object(file)
}

impl Ockam {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let done = |what: &str, record: Record, key: Option<PathBuf>| {
            let id = record.id();
            key.iter()
                .for_each(|path| tracing::info!("its key is in {}", path.display()));
            let json = json!({
                "did": id.did(),
                "operation": what,
                "claim": record.claims().len(),
                "keyFile": key,
            });
            context.output.result(&json, format_args!("{what} {id}"))
        };
        match self.action {
            Action::Create {
                file,
                zone,
                key_type,
                keys,
                at,
            } => {
                let members = Value::from(
                    file.map(|file| input::object(&file))
                        .transpose()?
                        .unwrap_or_default(),
                );
                let key = keys
                    .key
                    .as_deref()
                    .map(input::parsed)
                    .transpose()?
                    .unwrap_or_else(|| key_type.generate());
                let id = Id::of(&key, &zone.iter().map(String::as_str).collect::<Vec<_>>())
                    .map_err(bad_input)?;
                let path = keys
                    .key
                    .map_or_else(|| client::Ockam::keep_key(&key, &keys.keys), Ok)?;
                done(
                    "created",
                    context.ockam(&at).create(&id, &members, &key).await?,
                    Some(path),
                )
            }
            Action::Read(Target { did, at }) => context.output.document(
                &context
                    .ockam(&at)
                    .read(&did)
                    .await?
                    .resolve(&Version::Latest)?
                    .document,
            ),
            Action::Update {
                target: Target { did, at },
                file,
                merge,
                rotate,
                keys,
            } => {
                let ockam = context.ockam(&at);
                let members = file.map(|file| read_members(&file)).transpose()?;
                let is_w3c = members
                    .as_ref()
                    .is_some_and(|it| it.contains_key("verificationMethod"));
                let record = ockam.read(&did).await?;
                let key = keys.controlling(&record)?;
                let current = record
                    .document()
                    .and_then(Value::as_object)
                    .filter(|_| merge || members.is_none());
                let mut document = current.cloned().unwrap_or_default();
                document.extend(members.unwrap_or_default());
                document.retain(|_, value| !(merge && value.is_null()));
                document.entry("id").or_insert_with(|| json!(did.did()));

                let mut document = Value::from(document);
                let mut path = None;
                if let Some(kind) = rotate {
                    let new = kind.map_or_else(|| SecretKey::generate(key.kind()), Kind::generate);
                    document = record.rotated(&document, &key, &new);
                    path = Some(client::Ockam::keep_key(&new, &keys.keys)?);
                }
                keys.check_retired(&record, &document)?;
                let updated = ockam
                    .update(&record, document, &key)
                    .await
                    .map_err(
                        |failure| match is_w3c && failure.kind == ErrorKind::BadInput {
                            true => bad_input(format!("{failure}; {NOT_THE_W3C_FORM}")),
                            false => failure.into(),
                        },
                    );
                done("updated", updated?, path)
            }
            Action::Revoke {
                target: Target { did, at },
                keys,
            } => {
                let ockam = context.ockam(&at);
                let record = ockam.read(&did).await?;
                done(
                    "revoked",
                    ockam.revoke(&record, &keys.controlling(&record)?).await?,
                    None,
                )
            }
            Action::Log(Target { did, at }) => context
                .output
                .document(&client::listing(&context.ockam(&at).read(&did).await?).collect()),
        }
    }
}
