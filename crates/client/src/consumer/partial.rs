//! A download on disk before it is whole: `NAME.part`, and in `NAME.part.tag` which file those bytes are of.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use crate::Error;

pub(super) struct Partial {
    target: PathBuf,
    part: PathBuf,
    tag: PathBuf,
    file: File,
}

pub(super) fn failed(path: &Path, error: &dyn std::fmt::Display) -> Error {
    Error::File(format!("{} cannot be written: {error}", path.display()))
}

impl Partial {
    pub(super) fn open(target: &Path) -> Result<Self, Error> {
        let with_suffix = |suffix: &str| {
            let mut path = target.as_os_str().to_owned();
            path.push(suffix);
            PathBuf::from(path)
        };
        let part = with_suffix(".part");
        let tag = with_suffix(".part.tag");
        // A link would take the bytes elsewhere, and a device must not be replaced.
        let is_irregular = |path: &&Path| path.symlink_metadata().is_ok_and(|found| !found.is_file());
        if let Some(path) = [target, &part, &tag].into_iter().find(is_irregular) {
            return Err(failed(path, &"it is not a regular file"));
        }
        let file =
            File::options().read(true).append(true).create(true).open(&part).map_err(|error| failed(target, &error))?;
        file.try_lock().map_err(|_| failed(target, &"another download is writing it"))?;
        Ok(Self { target: target.to_owned(), part, tag, file })
    }

    /// How many bytes are here of the file that `source` names, and the provider's tag for it.
    pub(super) fn resumable(&self, source: &str) -> Option<(u64, String)> {
        let text = fs::read_to_string(&self.tag).ok()?;
        let tag = text.strip_prefix(source)?.strip_prefix('\n')?;
        let length = self.file.metadata().ok()?.len();
        (length > 0 && !tag.is_empty()).then(|| (length, tag.to_owned()))
    }

    /// Starts over, on the file with this tag.
    pub(super) fn restart(&self, source: &str, tag: &str) -> Result<(), Error> {
        // ext4 writes a file out when it is closed if it was ever truncated, so a new one is left alone.
        if self.attempt(self.file.metadata())?.len() > 0 {
            self.attempt(self.file.set_len(0))?;
        }
        self.attempt(fs::write(&self.tag, format!("{source}\n{tag}")))
    }

    /// The bytes from this position on.
    pub(super) fn tail(&self, from: u64) -> Result<Vec<u8>, Error> {
        let mut file = &self.file;
        let mut tail = Vec::new();
        self.attempt(file.seek(SeekFrom::Start(from)).and_then(|_| file.read_to_end(&mut tail))).map(|_| tail)
    }

    pub(super) fn append(&self, bytes: &[u8]) -> Result<(), Error> {
        self.attempt((&self.file).write_all(bytes))
    }

    pub(super) fn finish(self) -> Result<(), Error> {
        self.attempt(fs::rename(&self.part, &self.target))
    }

    fn attempt<T>(&self, outcome: io::Result<T>) -> Result<T, Error> {
        outcome.map_err(|error| failed(&self.target, &error))
    }
}

/// Leaves nothing behind unless there is something to resume.
impl Drop for Partial {
    fn drop(&mut self) {
        if self.part.metadata().map_or(true, |part| part.len() == 0) {
            // Either may be gone already.
            drop(fs::remove_file(&self.part));
            drop(fs::remove_file(&self.tag));
        }
    }
}
