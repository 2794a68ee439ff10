//! What a download that did not finish leaves for the next attempt: which files are whole, and
//! whether one failed in a way that only paying shows.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use alloy_primitives::B256;
use serde::{Deserialize, Serialize};

use super::partial::write_error;
use crate::{Error, disk::WholeFile};

const FORMAT: &str = "ddokit download 1";

#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    format: String,
    /// A hash of the asset, the service, its files and the parameters.
    source: B256,
    /// The last order that was used.
    pub(super) order: Option<B256>,
    /// The size of each file that is whole, by its position.
    sizes: BTreeMap<usize, u64>,
    /// The name that each of those has in a directory.
    #[serde(default)]
    names: BTreeMap<usize, String>,
    /// Why a file failed although the provider called it available, by its position.
    pub(super) failures: BTreeMap<usize, String>,
    #[serde(skip)]
    path: PathBuf,
}

impl Record {
    /// The record for that output. It is empty if there is none, or if it is of another download.
    pub(super) fn load(output: &Path, is_directory: bool, source: B256) -> Self {
        let path = if is_directory {
            output.join(".ddokit-download")
        } else {
            output.with_added_extension("ddokit-download")
        };
        let saved = fs::read(&path)
            .ok()
            .and_then(|bytes| serde_json::from_slice::<Self>(&bytes).ok());
        match saved.filter(|saved| saved.format == FORMAT && saved.source == source) {
            Some(saved) => Self { path, ..saved },
            None => Self {
                format: FORMAT.to_owned(),
                source,
                order: None,
                sizes: BTreeMap::new(),
                names: BTreeMap::new(),
                failures: BTreeMap::new(),
                path,
            },
        }
    }

    /// Where the file is, if an earlier attempt has finished it and it is still there. `usual` is
    /// its place unless it has a name of its own.
    pub(super) fn whole(&self, index: usize, usual: &Path) -> Option<PathBuf> {
        let name = self.names.get(&index);
        let file = name.map_or(usual.to_owned(), |name| usual.with_file_name(name));
        (*self.sizes.get(&index)? == size(&file)?).then_some(file)
    }

    pub(super) fn note_whole(&mut self, index: usize, file: &Path) {
        self.failures.remove(&index);
        self.sizes.extend(size(file).map(|size| (index, size)));
        let name = file.file_name().and_then(|name| name.to_str());
        self.names.extend(name.map(|name| (index, name.to_owned())));
    }

    pub(super) fn save(&self) -> Result<(), Error> {
        let text = serde_json::to_string(self).map_err(|error| write_error(&self.path, &error))?;
        WholeFile::begin(&self.path, &text)
            .and_then(WholeFile::replace)
            .map_err(|error| write_error(&self.path, &error))
    }

    pub(super) fn remove(self) {
        // There is none if the first attempt has succeeded.
        drop(fs::remove_file(self.path));
    }
}

fn size(file: &Path) -> Option<u64> {
    let metadata = file.symlink_metadata().ok()?;
    metadata.is_file().then_some(metadata.len())
}
