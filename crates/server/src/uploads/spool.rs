//! The file in which an upload's parts are collected. Every function here blocks.

use std::{
    fs::File,
    io::{self, Write},
    path::Path,
    time::SystemTime,
};

use bytes::Bytes;
use ddokit_ddo::{Content, ContentHasher};

use super::storage::{private_directory, sync_or_discard};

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

    pub(super) fn close(self) -> io::Result<Hashed> {
        Ok(Hashed {
            modified: self.file.metadata()?.modified()?,
            hasher: self.hasher,
        })
    }
}

/// Puts a spool on disk while more parts come, which leaves little for the last sync.
pub(super) fn write_back(path: &Path) -> io::Result<()> {
    let file = sync_or_discard(path)?;
    // A large upload would otherwise push the database out of the page cache.
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed);
    drop(file);
    Ok(())
}
