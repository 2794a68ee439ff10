//! A version's secrets, in the files of OwnYourData's command line.

use std::path::{Path, PathBuf};

use ddokit_did::Failure;
use ddokit_oyd::{Draft, Generation, Id, SecretKey, Written};

use crate::disk::secrets::save;

/// Where one version's secrets are. The keys are plain text, whatever their files' names suggest.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KeyFiles {
    /// The document key.
    pub document_key: PathBuf,
    /// The revocation key.
    pub revocation_key: PathBuf,
    /// The secret REVOKE entry.
    pub revocation: PathBuf,
}

impl KeyFiles {
    /// The files of a version in a directory.
    pub fn of(directory: &Path, id: &Id, generation: Generation) -> Self {
        let prefix = prefix(id.identifier());
        let extension = if generation == Generation::V03 {
            "b58"
        } else {
            "enc"
        };
        Self {
            document_key: directory.join(format!("{prefix}_private_key.{extension}")),
            revocation_key: directory.join(format!("{prefix}_revocation_key.{extension}")),
            revocation: directory.join(format!("{prefix}_revocation.json")),
        }
    }

    /// Writes a delegate's key to a file that is named after its entry's hash.
    #[doc(hidden)]
    pub fn write_delegate(
        directory: &Path,
        hash: &str,
        key: &SecretKey,
    ) -> Result<PathBuf, Failure> {
        let path = directory.join(format!("{}_delegate_key.enc", prefix(hash)));
        save(&path, &key.export(Generation::Current)).map(|()| path)
    }

    pub(super) fn write(directory: &Path, draft: &Draft, written: &Written) -> Result<(), Failure> {
        let files = Self::of(directory, &written.id, draft.generation);
        save(
            &files.document_key,
            &draft.document_key.export(draft.generation),
        )?;
        save(
            &files.revocation_key,
            &draft.revocation_key.export(draft.generation),
        )?;
        save(&files.revocation, &written.revocation.to_json().to_string())
    }
}

fn prefix(hash: &str) -> String {
    hash.replace('/', "_").chars().take(10).collect()
}
