//! An unfinished download. `NAME.part` has the bytes, and `NAME.part.tag` says which file and
//! version they belong to.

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

pub(super) fn write_error(path: &Path, error: &dyn std::fmt::Display) -> Error {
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
        let is_irregular =
            |path: &&Path| path.symlink_metadata().is_ok_and(|found| !found.is_file());
        if let Some(path) = [target, &part, &tag].into_iter().find(is_irregular) {
            return Err(write_error(path, &"it is not a regular file"));
        }
        let file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(&part)
            .map_err(|error| write_error(target, &error))?;
        file.try_lock()
            .map_err(|_| write_error(target, &"another download is writing it"))?;
        Ok(Self {
            target: target.to_owned(),
            part,
            tag,
            file,
        })
    }

    /// How many bytes of the file that `source` names are on disk, and the provider's ETag for
    /// them. `None` if there is nothing to resume.
    pub(super) fn resumable(&self, source: &str) -> Option<(u64, String)> {
        let text = fs::read_to_string(&self.tag).ok()?;
        let tag = text.strip_prefix(source)?.strip_prefix('\n')?;
        let length = self.file.metadata().ok()?.len();
        (length > 0 && !tag.is_empty()).then(|| (length, tag.to_owned()))
    }

    /// Starts over, on the file with this tag.
    pub(super) fn restart(&self, source: &str, tag: &str) -> Result<(), Error> {
        // ext4 flushes a file on close if it was ever truncated, which is slow. So an empty one is
        // not truncated.
        if self.check(self.file.metadata())?.len() > 0 {
            self.check(self.file.set_len(0))?;
        }
        self.check(fs::write(&self.tag, format!("{source}\n{tag}")))
    }

    /// The bytes from this position on.
    pub(super) fn tail(&self, from: u64) -> Result<Vec<u8>, Error> {
        let mut file = &self.file;
        let mut tail = Vec::new();
        self.check(
            file.seek(SeekFrom::Start(from))
                .and_then(|_| file.read_to_end(&mut tail)),
        )
        .map(|_| tail)
    }

    pub(super) fn append(&self, bytes: &[u8]) -> Result<(), Error> {
        self.check((&self.file).write_all(bytes))
    }

    /// Where the bytes are so far.
    pub(super) fn path(&self) -> &Path {
        &self.part
    }

    /// Where they go, unless the file has a name of its own.
    pub(super) fn target(&self) -> &Path {
        &self.target
    }

    pub(super) fn finish(self, path: &Path) -> Result<(), Error> {
        fs::rename(&self.part, path).map_err(|error| write_error(path, &error))
    }

    fn check<T>(&self, outcome: io::Result<T>) -> Result<T, Error> {
        outcome.map_err(|error| write_error(&self.target, &error))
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
