//! `ddokit.toml`: what `deploy` and `dev` leave for later commands.

use std::{
    io::ErrorKind,
    path::{Path, PathBuf},
    str::FromStr,
};

use alloy_primitives::Address;
use clap::Args;
use ddokit_client::WholeFile;
use ddokit_ddo::parse_address;
use eyre::WrapErr;
use serde::{Deserialize, Deserializer};
use toml_edit::{DocumentMut, Value};

use crate::input;

pub(crate) const DEFAULT_FILE: &str = "ddokit.toml";
pub(crate) const DEFAULT_DATABASE: &str = "ddokit.db";
const VERSION: i64 = 1;

/// The contracts on one chain, as a table of the file or the flags name them.
#[derive(Clone, Copy, Default, Args)]
pub(crate) struct ContractSettings {
    /// ddokit's factory or Ocean's [default: Ocean's, on a chain that has one]
    #[arg(
        long,
        global = true,
        env = "DDOKIT_FACTORY",
        value_parser = parse_address,
        value_name = "ADDRESS"
    )]
    pub(crate) factory: Option<Address>,
    /// ddokit's OEP-7 registry or Ocean's [default: Ocean's, on a chain that has one]
    #[arg(
        long,
        global = true,
        env = "DDOKIT_REGISTRY",
        value_parser = parse_address,
        value_name = "ADDRESS"
    )]
    pub(crate) registry: Option<Address>,
    /// Ocean v3's Metadata contract [default: Ocean's, on a chain that has one]
    #[arg(
        long,
        global = true,
        env = "DDOKIT_V3_METADATA",
        value_parser = parse_address,
        value_name = "ADDRESS"
    )]
    pub(crate) v3_metadata: Option<Address>,
    /// The block that the contracts were deployed in; scans go back no further
    #[arg(long, global = true, env = "DDOKIT_START_BLOCK", value_name = "BLOCK")]
    pub(crate) start_block: Option<u64>,
}

/// Declares a table that names a chain's node and contracts, besides keys of its own.
///
/// `#[serde(flatten)]` would lose the error for a misspelt key, and the line of a bad value.
macro_rules! chain_table {
    ($(#[$doc:meta])* struct $name:ident { $($own:tt)* }) => {
        $(#[$doc])*
        #[derive(Default, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub(crate) struct $name {
            pub(crate) rpc_url: Option<String>,
            #[serde(default, deserialize_with = "address")]
            factory: Option<Address>,
            #[serde(default, deserialize_with = "address")]
            registry: Option<Address>,
            #[serde(default, deserialize_with = "address")]
            v3_metadata: Option<Address>,
            #[serde(default, deserialize_with = "whole_number")]
            start_block: Option<u64>,
            $($own)*
        }

        impl $name {
            pub(crate) fn contracts(&self) -> ContractSettings {
                let Self { factory, registry, v3_metadata, start_block, .. } = *self;
                ContractSettings { factory, registry, v3_metadata, start_block }
            }
        }
    };
}

chain_table! {
    /// The whole file.
    struct Settings {
        #[serde(rename = "version", default, deserialize_with = "whole_number")]
        _version: Option<u64>,
        /// The chain that the contracts are on.
        #[serde(default, deserialize_with = "whole_number")]
        pub(crate) chain_id: Option<u64>,
        pub(crate) provider: Option<String>,
        pub(crate) database: Option<String>,
        pub(crate) account: Option<String>,
        pub(crate) keystore: Option<PathBuf>,
        /// One of anvil's public test accounts, which is used only on `chain_id`.
        #[serde(default, deserialize_with = "whole_number")]
        pub(crate) dev_account: Option<u8>,
        /// Further chains for `serve`.
        #[serde(default)]
        pub(crate) chains: Vec<ChainSettings>,
    }
}

chain_table! {
    /// An entry of `[[chains]]`.
    struct ChainSettings {
        /// The variable that holds the URL, to keep its key out of the file.
        pub(crate) rpc_url_env: Option<String>,
    }
}

impl ContractSettings {
    pub(crate) fn has_no_address(&self) -> bool {
        self.factory
            .or(self.registry)
            .or(self.v3_metadata)
            .is_none()
    }
}

fn address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Address>, D::Error> {
    parse_address(&String::deserialize(deserializer)?)
        .map(Some)
        .map_err(serde::de::Error::custom)
}

/// A number, with or without quotes around it.
fn whole_number<'de, D: Deserializer<'de>, T: FromStr>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    let number = match serde_json::Value::deserialize(deserializer)? {
        serde_json::Value::String(text) => text.trim().parse(),
        other => other.to_string().parse(),
    };
    number
        .map(Some)
        .map_err(|_| serde::de::Error::custom("expected a whole number"))
}

impl Settings {
    /// Empty if there is no such file.
    pub(crate) fn load(path: &Path) -> eyre::Result<Self> {
        let (text, document) = read(path)?;
        // Before the rest, whose keys another version may have changed.
        let version = document.get("version").and_then(|version| {
            let quoted = || version.as_str()?.trim().parse().ok();
            version.as_integer().or_else(quoted)
        });
        if version.is_some_and(|version| version != VERSION) {
            return Err(input::file_error(
                path,
                format!("this ddokit reads only version {VERSION} of the settings; upgrade it"),
            ));
        }
        toml_edit::de::from_str(&text)
            .map_err(|error| malformed(path, &text, error.span(), error.message()))
    }

    /// Resolves the file's relative paths against `directory`, for a file that was found above the
    /// working directory.
    pub(crate) fn rebase(&mut self, directory: &Path) {
        self.keystore = self.keystore.take().map(|path| directory.join(path));
        let database = match self.database.take() {
            Some(url) if url.contains("://") => {
                self.database = Some(url);
                return;
            }
            Some(path) => path,
            // A default database in the working directory was created from here, so keep using it.
            None if Path::new(DEFAULT_DATABASE).exists() => return,
            None => DEFAULT_DATABASE.to_owned(),
        };
        self.database = Some(directory.join(database.trim()).display().to_string());
    }
}

/// The file of that name in the working directory, or else in the nearest directory above it.
///
/// A file above is skipped if its owner is not the working directory's, since anyone can put one in
/// `/tmp`.
pub(crate) fn find_upwards(name: &str) -> Option<PathBuf> {
    if Path::new(name).exists() {
        return Some(name.into());
    }
    let here = std::env::current_dir().ok()?;
    here.ancestors()
        .map(|directory| directory.join(name))
        .find(|path| path.is_file() && owner(path) == owner(&here))
}

#[cfg(unix)]
fn owner(path: &Path) -> Option<u32> {
    Some(std::os::unix::fs::MetadataExt::uid(&path.metadata().ok()?))
}

#[cfg(not(unix))]
fn owner(_: &Path) -> Option<u32> {
    None
}

/// Sets some keys and removes those without a value, and leaves the rest of the file, comments
/// included, as it is.
pub(crate) fn save(path: &Path, changes: Vec<(&str, Option<Value>)>) -> eyre::Result<()> {
    let (_, mut document) = read(path)?;
    document["version"] = toml_edit::value(VERSION);
    for (key, value) in changes {
        match value {
            Some(value) => document[key] = toml_edit::value(value),
            None => drop(document.remove(key)),
        }
    }
    WholeFile::begin(path, &document.to_string())
        .and_then(WholeFile::replace)
        .wrap_err_with(|| format!("cannot write {}", path.display()))
}

pub(crate) fn number(number: u64) -> Option<Value> {
    i64::try_from(number).ok().map(Value::from)
}

pub(crate) fn text(text: impl ToString) -> Option<Value> {
    Some(text.to_string().into())
}

pub(crate) fn read(path: &Path) -> eyre::Result<(String, DocumentMut)> {
    if path
        .metadata()
        .is_err_and(|error| error.kind() == ErrorKind::NotFound)
    {
        return Ok(Default::default());
    }
    let text = input::text(path)?;
    let document = text.parse().map_err(|error: toml_edit::TomlError| {
        malformed(path, &text, error.span(), error.message())
    })?;
    Ok((text, document))
}

/// Names the line without showing it or a quoted value, either of which may hold an RPC URL.
fn malformed(
    path: &Path,
    text: &str,
    span: Option<std::ops::Range<usize>>,
    message: &str,
) -> eyre::Report {
    let line = span
        .and_then(|span| text.get(..span.start))
        .map_or(1, |before| before.split('\n').count());
    let message: Vec<_> = message.split('"').step_by(2).collect();
    input::file_error(path, format!("line {line}: {}", message.join("…")))
}
