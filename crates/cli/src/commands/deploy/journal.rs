//! The transactions of a deploy that is under way, so that the next run goes on with the same
//! contracts.
//!
//! There is a file for each chain and account under `DDOKIT_HOME`. It is removed once the addresses
//! are saved.

use std::{
    fs, io,
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
};

use alloy_primitives::B256;
use ddokit_chain::{Factory, Sender};
use ddokit_client::WholeFile;
use serde::{Deserialize, Serialize};

const VERSION: u64 = 1;

pub(crate) struct Journal {
    path: Option<PathBuf>,
    content: Mutex<Content>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Content {
    version: u64,
    /// Which release's contracts these are.
    code: B256,
    pub(super) factory: Vec<B256>,
    pub(super) registry: Vec<B256>,
}

impl Journal {
    /// A journal that is not saved, for a chain that ends with this process.
    pub(crate) fn none() -> Self {
        Self {
            path: None,
            content: Mutex::default(),
        }
    }

    pub(super) fn open(sender: &Sender) -> Self {
        let name = format!("{}-{:x}.json", sender.chain().id(), sender.address());
        let path = ddokit_client::home().map(|home| home.join("deploys").join(name));
        let fresh = Content {
            version: VERSION,
            code: Factory::code_hash(),
            ..Content::default()
        };
        let stored = path
            .as_ref()
            .and_then(|path| serde_json::from_slice::<Content>(&fs::read(path).ok()?).ok());
        let stored =
            stored.filter(|stored| stored.version == fresh.version && stored.code == fresh.code);
        Self {
            path,
            content: Mutex::new(stored.unwrap_or(fresh)),
        }
    }

    pub(super) fn content(&self) -> MutexGuard<'_, Content> {
        self.content.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes and saves the journal. A failure to save is only a warning: at worst, an interrupted
    /// deploy starts over.
    pub(super) fn update(&self, change: impl FnOnce(&mut Content)) -> io::Result<()> {
        let mut content = self.content();
        change(&mut content);
        if let Some(path) = &self.path
            && let Err(error) = write(path, &content)
        {
            tracing::warn!(
                "an interrupted deploy cannot go on, as {} cannot be written: {error}",
                path.display()
            );
        }
        Ok(())
    }

    pub(super) fn close(self) {
        if let Some(path) = &self.path {
            // It may never have been written.
            drop(fs::remove_file(path));
        }
    }
}

fn write(path: &Path, content: &Content) -> io::Result<()> {
    path.parent().map(fs::create_dir_all).transpose()?;
    WholeFile::begin(path, &serde_json::to_string(content)?)?.replace()
}
