//! `ddokit.lock`: which asset each key is, on each factory.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::{Component, Path, PathBuf},
    time::Duration,
};

use alloy_primitives::Address;
use ddokit_client::{Factory, WholeFile, catalogue::Record};
use eyre::WrapErr;
use serde::{Deserialize, Serialize};

use crate::{input, settings};

const DEFAULT_FILE: &str = "ddokit.lock";
const VERSION: i64 = 1;
const TURN_POLL: Duration = Duration::from_millis(100);
const HEADER: &str = "# Written by `ddokit apply`. Commit it; it has no secret.\n";

#[derive(Default, Serialize, Deserialize)]
struct Content {
    version: i64,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    asset: Vec<Locked>,
}

#[derive(Serialize, Deserialize)]
struct Locked {
    #[serde(flatten)]
    record: Record,
    chain_id: u64,
    factory: Address,
}

pub(super) struct Lock {
    pub(super) path: PathBuf,
    /// Sources are named from here, so that any checkout has the same.
    directory: PathBuf,
    content: Content,
    /// Keeps other runs from reading and writing the file meanwhile.
    _turn: Option<File>,
}

impl Lock {
    /// The file that is named, or else the nearest, or else a new one in the working directory.
    /// To write it, this waits until no other run does.
    pub(super) async fn open(named: Option<&Path>, writes: bool) -> eyre::Result<Self> {
        let path = named.map(Path::to_owned);
        let path = path.or_else(|| settings::find_upwards(DEFAULT_FILE));
        let path = path.unwrap_or_else(|| DEFAULT_FILE.into());
        let parent = path.parent().filter(|it| !it.is_empty());
        let directory = fs::canonicalize(parent.unwrap_or(Path::new(".")));
        let directory = directory.map_err(|error| input::file_error(&path, error))?;
        let turn = match writes {
            true => wait_for_turn(&directory).await,
            false => None,
        };
        let content = read(&path).map_err(|reason| input::file_error(&path, reason))?;
        Ok(Self {
            path,
            directory,
            content,
            _turn: turn,
        })
    }

    /// A file or folder as the records name it.
    pub(super) fn source(&self, path: &Path) -> String {
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let pairs = path.components().zip(self.directory.components());
        let shared = pairs.take_while(|(a, b)| a == b).count();
        let up = self
            .directory
            .components()
            .skip(shared)
            .map(|_| Component::ParentDir);
        let parts = up.chain(path.components().skip(shared));
        let parts: Vec<_> = parts.map(|it| it.as_os_str().to_string_lossy()).collect();
        parts.join("/")
    }

    /// Whether a record's file is still there.
    pub(super) fn has_source(&self, record: &Record) -> bool {
        self.directory.join(&record.source).exists()
    }

    pub(super) fn records(&self, factory: &Factory) -> Vec<Record> {
        let own = self.content.asset.iter().filter(|it| it.is_on(factory));
        own.map(|locked| locked.record.clone()).collect()
    }

    /// Another factory on the same chain that has records, if this one has none.
    pub(super) fn other_factory(&self, factory: &Factory) -> Option<Address> {
        let all = &self.content.asset;
        let other = all.iter().find(|it| it.chain_id == factory.chain().id())?;
        (!all.iter().any(|it| it.is_on(factory))).then_some(other.factory)
    }

    /// Replaces this factory's records. The file is written only if that changes it.
    pub(super) fn save<'a>(
        &mut self,
        factory: &Factory,
        records: impl Iterator<Item = &'a Record>,
    ) -> eyre::Result<()> {
        let all = &mut self.content.asset;
        all.retain(|locked| !locked.is_on(factory));
        all.extend(records.map(|record| Locked {
            record: record.clone(),
            chain_id: factory.chain().id(),
            factory: factory.address(),
        }));
        all.sort_by_cached_key(|it| (it.chain_id, it.factory, it.record.key.clone()));
        self.content.version = VERSION;
        let text = HEADER.to_owned() + &toml_edit::ser::to_string_pretty(&self.content)?;
        if fs::read(&self.path).is_ok_and(|old| old == text.as_bytes()) {
            return Ok(());
        }
        WholeFile::begin(&self.path, &text)
            .and_then(WholeFile::replace)
            .wrap_err_with(|| format!("cannot write {}", self.path.display()))
    }
}

impl Locked {
    fn is_on(&self, factory: &Factory) -> bool {
        self.chain_id == factory.chain().id() && self.factory == factory.address()
    }
}

/// Locks the directory, since saving replaces the file. `None` where a directory cannot be locked.
async fn wait_for_turn(directory: &Path) -> Option<File> {
    let handle = File::open(directory).ok()?;
    let mut has_waited = false;
    loop {
        match handle.try_lock() {
            Ok(()) => return Some(handle),
            Err(TryLockError::Error(_)) => return None,
            Err(TryLockError::WouldBlock) => {}
        }
        if !std::mem::replace(&mut has_waited, true) {
            tracing::info!(
                "waiting for another `ddokit apply` in {}",
                directory.display()
            );
        }
        tokio::time::sleep(TURN_POLL).await;
    }
}

fn read(path: &Path) -> Result<Content, String> {
    let damaged = |_| {
        "it is damaged, or has a merge conflict; restore it, or delete it and the next run finds the \
         assets again"
            .to_owned()
    };
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Content::default()),
        bytes => bytes.map_err(|error| error.to_string())?,
    };
    if bytes.trim_ascii().is_empty() {
        return Ok(Content::default());
    }
    let text = ddokit_did::json::decode(&bytes)?;
    let document: toml_edit::DocumentMut = text.parse().map_err(drop).map_err(damaged)?;
    let version = document.get("version").and_then(|it| it.as_integer());
    if version.is_some_and(|version| version != VERSION) {
        return Err(format!(
            "this ddokit reads only version {VERSION} of it; upgrade ddokit"
        ));
    }
    toml_edit::de::from_document(document)
        .map_err(drop)
        .map_err(damaged)
}
