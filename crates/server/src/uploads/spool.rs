//! The file in which an upload's parts are collected. Every function here blocks.

use std::{
    fs::File,
    io::{self, Write},
    num::NonZeroU64,
    path::Path,
    time::SystemTime,
};

use bytes::Bytes;
use ddokit_ddo::{Content, ContentHasher};

use super::storage::private_directory;

/// An upload that is open for more. No other process can write it meanwhile.
pub(super) struct Spool {
    file: File,
    hasher: ContentHasher,
}

/// The hash of a spool so far, which saves reading it again for the next part.
pub(super) struct Hashed {
    hasher: ContentHasher,
    modified: SystemTime,
}

impl Spool {
    pub(super) fn open(path: &Path, hashed: Option<Hashed>) -> io::Result<Self> {
        // An operator may have cleared it away. Its parent is not made, which may be a volume that
        // is not mounted.
        if let Some(folder) = path.parent().filter(|folder| !folder.exists()) {
            match private_directory().create(folder) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                outcome => outcome?,
            }
        }
        let mut options = File::options();
        let file = options.read(true).append(true).create(true).open(path)?;
        file.try_lock()?;
        // Another server that shares the directory may have written it since.
        let found = file.metadata()?;
        let stamp = (found.len(), found.modified()?);
        let hasher = match hashed.filter(|old| (old.hasher.size(), old.modified) == stamp) {
            Some(hashed) => hashed.hasher,
            None => ContentHasher::of(&file)?,
        };
        Ok(Self { file, hasher })
    }

    pub(super) fn size(&self) -> u64 {
        self.hasher.size()
    }

    pub(super) fn content(&self) -> Content {
        self.hasher.content()
    }

    pub(super) fn append(mut self, pieces: Vec<Bytes>) -> io::Result<Self> {
        for piece in pieces {
            self.file.write_all(&piece)?;
            self.hasher.update(&piece);
        }
        Ok(self)
    }

    /// A job that puts what it has so far on disk. Parts can be appended while that runs.
    pub(super) fn syncing(&self) -> io::Result<impl FnOnce() -> io::Result<()> + use<>> {
        let file = self.file.try_clone()?;
        let size = NonZeroU64::new(self.size());
        Ok(move || size.map_or(Ok(()), |size| write_back(&file, size)))
    }

    pub(super) fn close(self) -> io::Result<Hashed> {
        Ok(Hashed {
            modified: self.file.metadata()?.modified()?,
            hasher: self.hasher,
        })
    }
}

/// Syncs a file, and frees the memory that caches its first `size` bytes. A large upload would
/// otherwise push the database out of that cache.
fn write_back(file: &File, size: NonZeroU64) -> io::Result<()> {
    file.sync_data()?;
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, 0, Some(size), rustix::fs::Advice::DontNeed);
    #[cfg(not(target_os = "linux"))]
    let _ = size;
    Ok(())
}
