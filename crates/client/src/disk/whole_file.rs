//! Writing a file atomically, so that no reader sees it half written.

use std::{
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

/// A temporary file that only its owner can read. It is removed unless it is moved to its path.
#[derive(Debug)]
pub struct WholeFile {
    file: NamedTempFile,
    path: PathBuf,
}

impl WholeFile {
    /// Starts the file, in the directory of `path`, with this content.
    pub fn begin(path: &Path, content: &str) -> io::Result<Self> {
        let mut file = NamedTempFile::new_in(directory(path))
            .map_err(|error| io::Error::from(error.kind()))?;
        file.write_all(content.as_bytes())?;
        Ok(Self {
            file,
            path: path.to_owned(),
        })
    }

    /// For writing more.
    pub fn as_file(&self) -> &File {
        self.file.as_file()
    }

    /// Syncs it and moves it to its path. Fails if a file is there already.
    pub fn create(self) -> io::Result<()> {
        self.finish(|file, path| file.persist_noclobber(path))
    }

    /// Syncs it and moves it to its path, replacing any file that is there.
    pub fn replace(self) -> io::Result<()> {
        self.finish(|file, path| file.persist(path))
    }

    fn finish(
        self,
        name: fn(NamedTempFile, &Path) -> Result<File, tempfile::PersistError>,
    ) -> io::Result<()> {
        self.file.as_file().sync_all()?;
        name(self.file, &self.path)?;
        if cfg!(unix) {
            File::open(directory(&self.path))?.sync_all()
        } else {
            Ok(())
        }
    }
}

pub(crate) fn directory(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.is_empty())
        .unwrap_or(Path::new("."))
}
