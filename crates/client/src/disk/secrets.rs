//! Key files. Only their owner can read them, they are written before anything is published, and
//! they never replace another file.

use std::{fs, io, path::Path};

use ddokit_did::{ErrorKind, Failure};

use super::{WholeFile, directory};

/// Writes a secret. A file that holds the same already, as after a failed attempt, is fine.
pub(crate) fn save(path: &Path, secret: &str) -> Result<(), Failure> {
    let written =
        fs::create_dir_all(directory(path)).and_then(|()| WholeFile::begin(path, secret)?.create());
    written.or_else(|error| match error.kind() {
        io::ErrorKind::AlreadyExists
            if fs::read(path).is_ok_and(|there| there == secret.as_bytes()) =>
        {
            Ok(())
        }
        io::ErrorKind::AlreadyExists => Err(Failure::new(
            ErrorKind::BadInput,
            format!(
                "{} exists and holds something else, so nothing was published; choose another \
                 directory for the keys",
                path.display()
            ),
        )),
        _ => Err(Failure::new(
            ErrorKind::Failed,
            format!(
                "cannot write {}, so nothing was published: {error}",
                path.display()
            ),
        )),
    })
}
