//! The file in which an upload's parts are collected. Every function here blocks.

use std::{
    fs::File,
    io::{self, Write},
    path::Path,
    time::SystemTime,
};

use bytes::Bytes;
use ddokit_ddo::{Content, ContentHasher};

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
