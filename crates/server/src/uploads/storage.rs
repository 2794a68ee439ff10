//! Where uploads are kept: in a directory, or in an S3 bucket.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom},
    ops::Range,
    path::{Path, PathBuf},
};

use alloy_primitives::{B256, hex};
use bytes::Bytes;
use futures_util::{
    StreamExt,
    stream::{self, BoxStream},
};

use super::{blocking, bucket::Bucket};

/// Where a server that stores in a bucket collects the parts, below its working directory.
const SPOOL_FOR_A_BUCKET: &str = "ddokit-partial";
const CHUNK_BYTES: u64 = 256 << 10;

/// The place in which a server keeps the files that publishers upload.
#[derive(Clone)]
pub struct Storage {
    /// The directory for uploads that are not whole yet.
    spool: PathBuf,
    place: Place,
}

#[derive(Clone)]
enum Place {
    Directory(PathBuf),
    Bucket(Bucket),
}

impl Storage {
    /// Opens a directory, which is created if need be, or `s3://BUCKET/PREFIX`. A bucket's keys,
    /// region and endpoint come from AWS's usual environment variables.
    pub async fn open(place: &str) -> io::Result<Self> {
        let place = place.trim();
        let storage = if place.starts_with("s3://") {
            Self {
                place: Place::Bucket(Bucket::open(place).await?),
                spool: std::path::absolute(SPOOL_FOR_A_BUCKET)?,
            }
        } else if place.contains("://") {
            return Err(io::Error::other("it must be a directory or an s3:// URL"));
        } else {
            let root = std::path::absolute(place)?;
            Self {
                spool: root.join("partial"),
                place: Place::Directory(root),
            }
        };
        create_private(&storage.spool)?;
        Ok(storage)
    }

    pub(super) fn spool(&self) -> &Path {
        &self.spool
    }

    pub(super) fn spool_of(&self, id: B256) -> PathBuf {
        self.spool.join(hex::encode(id))
    }

    /// The size of the file with this hash, if it is here.
    pub(crate) async fn size(&self, hash: B256) -> io::Result<Option<u64>> {
        let size = match &self.place {
            Place::Directory(root) => {
                let path = root.join(name(hash));
                blocking(move || Ok(path.metadata()?.len())).await
            }
            Place::Bucket(bucket) => bucket.size(&name(hash)).await,
        };
        unless_missing(size)
    }

    pub(crate) async fn read(
        &self,
        hash: B256,
        range: Range<u64>,
    ) -> io::Result<BoxStream<'static, io::Result<Bytes>>> {
        let path = match &self.place {
            _ if range.is_empty() => return Ok(stream::empty().boxed()),
            Place::Bucket(bucket) => return bucket.read(&name(hash), range).await,
            Place::Directory(root) => root.join(name(hash)),
        };
        let file = blocking(move || {
            let mut file = File::open(path)?;
            file.seek(SeekFrom::Start(range.start))?;
            Ok(file.take(range.end - range.start))
        });
        let next = |mut file: io::Take<File>| {
            blocking(move || {
                let mut chunk = Vec::with_capacity(CHUNK_BYTES.min(file.limit()) as usize);
                file.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk)?;
                Ok((!chunk.is_empty()).then(|| (chunk.into(), file)))
            })
        };
        Ok(stream::try_unfold(file.await?, next).boxed())
    }

    /// Moves a whole file out of the spool, durably. It replaces a copy that is there, which mends
    /// one that was damaged.
    pub(super) async fn commit(&self, id: B256, hash: B256) -> io::Result<()> {
        let spooled = self.spool_of(id);
        match &self.place {
            Place::Directory(root) => {
                let root = root.clone();
                blocking(move || move_durably(&spooled, &root, &root.join(name(hash)))).await
            }
            Place::Bucket(bucket) => {
                bucket.write(&name(hash), &spooled).await?;
                blocking(move || fs::remove_file(spooled)).await
            }
        }
    }

    pub(super) async fn remove(&self, hash: B256) -> io::Result<()> {
        let removal = match &self.place {
            Place::Directory(root) => {
                let path = root.join(name(hash));
                blocking(move || fs::remove_file(path)).await
            }
            Place::Bucket(bucket) => bucket.remove(&name(hash)).await,
        };
        unless_missing(removal).map(drop)
    }
}

/// A file's place in the storage. The first folder is the layout's version.
fn name(hash: B256) -> String {
    let hash = hex::encode(hash);
    format!("v1/{}/{hash}", &hash[..2])
}

pub(super) fn unless_missing<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// A failed write is reported only once, so a second sync would pass without its bytes.
pub(super) fn sync_or_discard(spooled: &Path) -> io::Result<File> {
    let file = File::options().append(true).open(spooled)?;
    let synced = file.sync_all();
    synced.inspect_err(|_| drop(fs::remove_file(spooled)))?;
    Ok(file)
}

fn move_durably(from: &Path, root: &Path, to: &Path) -> io::Result<()> {
    let folder = to.parent().unwrap_or(root);
    let is_new = !folder.exists();
    create_private(folder)?;
    sync_or_discard(from)?;
    fs::rename(from, to)?;
    // A new folder's own name must last too, up to the root's.
    let levels = if is_new { 4 } else { 1 };
    for directory in folder.ancestors().take(levels).filter(|_| cfg!(unix)) {
        match File::open(directory) {
            Err(_) if !directory.starts_with(root) => {}
            opened => opened?.sync_all()?,
        }
    }
    Ok(())
}

fn create_private(directory: &Path) -> io::Result<()> {
    private_directory().recursive(true).create(directory)
}

pub(super) fn private_directory() -> fs::DirBuilder {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder
}
