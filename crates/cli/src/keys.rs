//! Opening the key that signs.

use std::{
    env,
    io::{IsTerminal, Write},
    path::{Path, PathBuf},
};

use ddokit_chain::Wallet;
use eyre::WrapErr;
use tempfile::NamedTempFile;

use crate::{failure::bad_input, input};

pub(crate) const KEY_VARIABLE: &str = "DDOKIT_PRIVATE_KEY";

pub(crate) fn from_environment() -> eyre::Result<Option<Wallet>> {
    let key = env::var(KEY_VARIABLE).ok().filter(|key| !key.trim().is_empty());
    key.map(|key| key.parse().wrap_err(KEY_VARIABLE)).transpose()
}

/// The keystore that `--account` or `--keystore` names.
pub(crate) fn keystore_path(account: Option<&str>, keystore: Option<&Path>) -> Option<PathBuf> {
    let foundry = || env::home_dir().unwrap_or_default().join(".foundry/keystores");
    keystore.map(Path::to_owned).or_else(|| account.map(|name| foundry().join(name)))
}

pub(crate) fn from_keystore(path: &Path, password_file: Option<&Path>) -> eyre::Result<Wallet> {
    // Neither name is repeated: people put the key or the password itself there.
    if !path.is_file() {
        return Err(bad_input(
            "there is no such keystore; `cast wallet list` shows the accounts, and `cast wallet import` adds one",
        ));
    }
    let password = match password_file {
        Some(file) => input::text(file)
            .map_err(|_| bad_input("the password file cannot be read"))?
            .trim_end_matches(['\r', '\n'])
            .to_owned(),
        None if std::io::stdin().is_terminal() => rpassword::prompt_password("Keystore password: ")?,
        None => {
            return Err(bad_input(
                "the keystore needs a password, and there is no terminal to ask on; give --password-file",
            ));
        }
    };
    // The library opens only a path, and only plain UTF-8.
    let (text, mut copy) = (input::text(path)?, None);
    if std::fs::read(path)? != text.as_bytes() {
        copy.insert(NamedTempFile::new()?).write_all(text.as_bytes())?;
    }
    Wallet::from_keystore(copy.as_ref().map_or(path, NamedTempFile::path), &password)
        .wrap_err_with(|| path.display().to_string())
}
