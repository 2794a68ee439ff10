//! Records which draft became which NFT on Ocean's factory, where addresses cannot be predicted.
//!
//! There is a file for each chain, factory and account. Its first line is [`HEADER`]; each further
//! line is the JSON array `[fingerprint, entry]`, on disk before the transaction that it names is
//! sent.

use std::{
    collections::HashMap,
    fs::{self, File, TryLockError},
    io::{self, Read, Write},
    path::PathBuf,
    sync::{Mutex, PoisonError},
    time::Duration,
};

use alloy_primitives::{Address, B256};
use ddokit_chain::Factory;
use serde::{Deserialize, Serialize};

use crate::{Error, disk};

const HEADER: &str = "ddokit journal 1";

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Entry {
    Sent(B256),
    Created {
        nft: Address,
        block: u64,
        hash: B256,
    },
}

#[derive(Debug)]
pub(super) struct Journal(Mutex<(File, HashMap<B256, Vec<Entry>>)>);

impl Journal {
    /// Opens and locks the file. A second publisher with the same account is refused, because both
    /// could publish the same draft.
    pub(super) async fn open(
        directory: Option<PathBuf>,
        factory: &Factory,
        account: Address,
    ) -> Result<Self, Error> {
        let path = path(directory, factory, account).ok_or_else(no_directory)?;
        let fail = |what: &dyn std::fmt::Display| {
            Error::Journal(format!("{} cannot be used: {what}", path.display()))
        };

        fs::create_dir_all(disk::directory(&path)).map_err(|error| fail(&error))?;
        let mut file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(&path)
            .map_err(|error| fail(&error))?;
        // A process that was just killed may hold the lock for a moment longer.
        for attempts_left in (0..20).rev() {
            match file.try_lock() {
                Ok(()) => break,
                Err(TryLockError::WouldBlock) if attempts_left > 0 => {
                    tokio::time::sleep(Duration::from_millis(100)).await
                }
                Err(TryLockError::WouldBlock) => {
                    return Err(fail(
                        &"another publisher with this account has it open; wait for that one",
                    ));
                }
                Err(TryLockError::Error(error)) => return Err(fail(&error)),
            }
        }

        let mut text = String::new();
        file.read_to_string(&mut text)
            .map_err(|error| fail(&error))?;
        if let Some(rest) = HEADER.strip_prefix(&text) {
            file.write_all(rest.as_bytes())
                .map_err(|error| fail(&error))?;
        } else if text.lines().next() != Some(HEADER) {
            return Err(fail(&"a newer ddokit wrote it"));
        }
        let mut entries = HashMap::<_, Vec<_>>::new();
        // A line that does not parse was cut short, so its transaction was never sent.
        for (fingerprint, entry) in text
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok())
        {
            entries.entry(fingerprint).or_default().push(entry);
        }
        Ok(Self(Mutex::new((file, entries))))
    }

    /// Whether there is a file with an entry for this draft. Takes no lock, and creates nothing.
    pub(super) fn mentions(
        directory: Option<PathBuf>,
        factory: &Factory,
        account: Address,
        fingerprint: B256,
    ) -> bool {
        let text = path(directory, factory, account).and_then(|path| fs::read_to_string(path).ok());
        text.is_some_and(|text| text.contains(&fingerprint.to_string()))
    }

    pub(super) fn entries(&self, fingerprint: B256) -> Vec<Entry> {
        let (_, entries) = &*self.0.lock().unwrap_or_else(PoisonError::into_inner);
        entries.get(&fingerprint).cloned().unwrap_or_default()
    }

    pub(super) fn append(&self, fingerprint: B256, entry: Entry) -> io::Result<()> {
        let (file, entries) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        // The line break comes first, so that a line that was cut short spoils only itself.
        file.write_all(format!("\n{}", serde_json::to_string(&(fingerprint, entry))?).as_bytes())?;
        file.sync_data()?;
        entries.entry(fingerprint).or_default().push(entry);
        Ok(())
    }
}

/// The directory that was chosen for the journal, or else the usual one.
fn directory(chosen: Option<PathBuf>) -> Option<PathBuf> {
    chosen.or_else(|| Some(disk::home()?.join("journal")))
}

/// As [`directory`], for a caller that cannot do without one.
pub(super) fn require_directory(chosen: Option<PathBuf>) -> Result<PathBuf, Error> {
    directory(chosen).ok_or_else(no_directory)
}

fn no_directory() -> Error {
    Error::Journal("has no place; set DDOKIT_HOME".to_owned())
}

fn path(chosen: Option<PathBuf>, factory: &Factory, account: Address) -> Option<PathBuf> {
    Some(directory(chosen)?.join(format!(
        "{}-{:x}-{account:x}",
        factory.chain().id(),
        factory.address()
    )))
}
