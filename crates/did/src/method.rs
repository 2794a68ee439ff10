//! The traits for a DID method and for the storage that it uses.

use std::pin::Pin;

use crate::{Did, Failure, HistoryEntry, Resolution, Version, json};

/// A boxed future that gives a `T` or a [`Failure`].
pub type Pending<'a, T> = Pin<Box<dyn Future<Output = Result<T, Failure>> + Send + 'a>>;

/// A DID method, as a resolver uses it.
pub trait Method: std::fmt::Debug + Send + Sync {
    /// Its name, such as `oyd`.
    fn name(&self) -> &str;

    /// A version of a DID's document, verified. A DID that the method's syntax refuses is
    /// [`ErrorKind::BadInput`](crate::ErrorKind::BadInput).
    fn resolve<'a>(&'a self, did: &'a Did, version: &'a Version) -> Pending<'a, Resolution>;

    /// Every step in the life of a DID, oldest first.
    fn history<'a>(&'a self, did: &'a Did) -> Pending<'a, Vec<HistoryEntry>>;
}

/// Durable lists of records that only grow. A list has a key, and may be found by other names too.
pub trait Logs: Send + Sync {
    /// The key and the records, oldest first, of the list with this key or name.
    fn read<'a>(&'a self, name: &'a str) -> Pending<'a, Option<(String, Vec<Vec<u8>>)>>;

    /// Writes all of it or nothing. `false` if the list has grown meanwhile, or a name belongs to
    /// another list.
    fn append(&self, append: Append) -> Pending<'_, bool>;

    /// Whether there is a list with this key or name.
    #[doc(hidden)]
    fn has<'a>(&'a self, name: &'a str) -> Pending<'a, bool> {
        Box::pin(async move { Ok(self.read(name).await?.is_some()) })
    }

    /// The summary that came with a list's last append, if one did and the storage keeps them.
    #[doc(hidden)]
    fn tip<'a>(&'a self, _name: &'a str) -> Pending<'a, Option<Tip>> {
        Box::pin(async { Ok(None) })
    }
}

impl std::fmt::Debug for dyn Logs {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Logs")
    }
}

/// Records for the end of a list.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Append {
    /// The list.
    pub key: String,
    /// How many records it had when it was read.
    pub after: usize,
    /// The new ones.
    pub records: Vec<Vec<u8>>,
    /// New names that must be this list's alone.
    pub names: Vec<String>,
    /// New names that are skipped, without an error, if another list has them already.
    pub aliases: Vec<String>,
    /// All that the next append has to know of the list.
    #[doc(hidden)]
    pub summary: Option<Vec<u8>>,
}

/// The end of a list.
#[doc(hidden)]
#[derive(Debug)]
pub struct Tip {
    /// The list's key.
    pub key: String,
    /// How many records it has.
    pub records: usize,
    /// From its last [`Append`].
    pub summary: Vec<u8>,
}

impl Append {
    /// An append that adds no names or aliases.
    pub fn new(key: String, after: usize, records: Vec<Vec<u8>>) -> Self {
        Self {
            key,
            after,
            records,
            ..Self::default()
        }
    }

    /// About how much memory its records take once they are parsed as JSON.
    #[doc(hidden)]
    pub fn parsed_size(&self) -> u64 {
        let sizes = self.records.iter().map(|record| json::parsed_size(record));
        sizes.sum::<usize>() as u64
    }
}
