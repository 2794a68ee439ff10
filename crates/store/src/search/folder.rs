//! The temporary folder that holds a process's index.

use std::{
    fs::{self, File},
    io,
    path::Path,
};

use tempfile::TempDir;

const PREFIX: &str = "ddokit-search-";
const LOCK: &str = "in-use";

/// It is deleted when it is dropped. After a crash, the next process to make one deletes it.
pub(super) struct Folder {
    directory: TempDir,
    _lock: File,
}

impl Folder {
    pub(super) fn create(parent: &Path) -> io::Result<Self> {
        delete_abandoned(parent);
        let mut builder = tempfile::Builder::new();
        // It has the words of documents that were encrypted.
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let directory = builder.prefix(PREFIX).tempdir_in(parent)?;
        // Locked before it has its name, so that no other process finds it free.
        let unnamed = directory.path().join("new");
        let lock = File::create(&unnamed)?;
        lock.lock()?;
        fs::rename(unnamed, directory.path().join(LOCK))?;
        Ok(Self {
            directory,
            _lock: lock,
        })
    }

    pub(super) fn path(&self) -> &Path {
        self.directory.path()
    }
}

fn delete_abandoned(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let is_index = entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.file_type().is_ok_and(|kind| kind.is_dir());
        let lock = entry.path().join(LOCK);
        if is_index && lock.is_file() && File::open(lock).is_ok_and(|lock| lock.try_lock().is_ok())
        {
            // Another process may be deleting it too.
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_is_deleted_only_once_its_process_is_gone() {
        let parent = TempDir::new().unwrap();
        let in_use = Folder::create(parent.path()).unwrap();
        let abandoned = Folder::create(parent.path()).unwrap().directory.keep();
        let _next = Folder::create(parent.path()).unwrap();
        assert!(in_use.path().exists() && !abandoned.exists());
    }
}
