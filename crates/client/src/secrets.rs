//! Key files: owner-only, on disk before anything is published, and never over another file.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

use ddokit_did::{ErrorKind, Failure};

/// Writes a secret. A file that holds the same already, as after a failed attempt, is fine.
pub(crate) fn keep(path: &Path, secret: &str) -> Result<(), Failure> {
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let write = || {
        fs::create_dir_all(directory)?;
        // A temporary file is owner-only from the start, and the name never shows half a key.
        let mut file = tempfile::NamedTempFile::new_in(directory)?;
        file.write_all(secret.as_bytes())?;
        file.as_file().sync_all()?;
        file.persist_noclobber(path)?;
        if cfg!(unix) { File::open(directory)?.sync_all() } else { Ok(()) }
    };
    write().or_else(|error: io::Error| match error.kind() {
        io::ErrorKind::AlreadyExists if fs::read(path).is_ok_and(|there| there == secret.as_bytes()) => Ok(()),
        io::ErrorKind::AlreadyExists => Err(Failure::new(
            ErrorKind::BadInput,
            format!(
                "{} exists and holds something else, so nothing was published; choose another directory for the keys",
                path.display()
            ),
        )),
        _ => Err(Failure::new(
            ErrorKind::Failed,
            format!("cannot write {}, so nothing was published: {error}", path.display()),
        )),
    })
}
