//! Opening the key that signs.

use std::{
    io::IsTerminal,
    path::{Path, PathBuf},
};

use ddokit_chain::Wallet;
use eyre::WrapErr;

use crate::{failure::bad_input, foundry, input};

pub(crate) const KEY_VARIABLE: &str = "DDOKIT_PRIVATE_KEY";
const FORMER_KEYS_VARIABLE: &str = "DDOKIT_FORMER_PRIVATE_KEYS";

pub(crate) fn from_environment() -> eyre::Result<Option<Wallet>> {
    foundry::variable(KEY_VARIABLE)
        .map(|key| key.parse().wrap_err(KEY_VARIABLE))
        .transpose()
}

/// The keys in a variable that lists a provider's former ones.
pub(crate) fn former_from_environment() -> eyre::Result<Vec<Wallet>> {
    let list = foundry::variable(FORMER_KEYS_VARIABLE).unwrap_or_default();
    let keys = list.split([',', ' ', '\n']).filter(|key| !key.is_empty());
    keys.map(|key| key.parse().wrap_err(FORMER_KEYS_VARIABLE))
        .collect()
}

/// The keystore that `--account` or `--keystore` names.
pub(crate) fn keystore_path(account: Option<&str>, keystore: Option<&Path>) -> Option<PathBuf> {
    keystore
        .map(Path::to_owned)
        .or_else(|| account.map(|name| foundry::home().join("keystores").join(name)))
}

/// The keystore that Foundry's variables name.
pub(crate) fn foundry_keystore() -> eyre::Result<Option<PathBuf>> {
    match (
        foundry::variable("ETH_KEYSTORE_ACCOUNT"),
        foundry::variable("ETH_KEYSTORE"),
    ) {
        (Some(_), Some(_)) => Err(bad_input(
            "ETH_KEYSTORE and ETH_KEYSTORE_ACCOUNT are both set; unset one",
        )),
        (account, keystore) => Ok(keystore_path(
            account.as_deref(),
            keystore.as_deref().map(Path::new),
        )),
    }
}

pub(crate) fn from_keystore(path: &Path, password_file: Option<&Path>) -> eyre::Result<Wallet> {
    // The errors quote neither path, because people pass the key or the password itself by mistake.
    if path.is_dir() {
        return Err(bad_input(
            "the keystore is a directory; name one of the files in it",
        ));
    }
    if !path.is_file() {
        return Err(bad_input(
            "there is no such keystore; `cast wallet list` shows the accounts, and `cast wallet \
             import` adds one",
        ));
    }
    let password = match password_file {
        Some(file) => input::text(file)
            .map_err(|_| bad_input("the password file cannot be read"))?
            .trim_end_matches(['\r', '\n'])
            .to_owned(),
        None if std::io::stdin().is_terminal() => {
            rpassword::prompt_password("Keystore password: ")?
        }
        None => {
            return Err(bad_input(
                "the keystore needs a password, and there is no terminal to ask on; give \
                 --password-file",
            ));
        }
    };
    let json = input::text(path)?;
    let open = |password: &str| Wallet::from_keystore_json(json.as_bytes(), password);
    let wallet = match open(&password) {
        // cast drops all the space at the end of a password file.
        Err(_) if password_file.is_some() && password.trim_end() != password => {
            open(password.trim_end())
        }
        outcome => outcome,
    };
    wallet.wrap_err_with(|| path.display().to_string())
}
